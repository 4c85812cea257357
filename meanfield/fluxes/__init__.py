"""The discretisation in space: the compiled right-hand side of eqs. 7-8, and its parts."""
