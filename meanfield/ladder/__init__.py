"""The ladder of assumptions from eqs. 7-8 to Krugman's law, with an integrator of its own."""
