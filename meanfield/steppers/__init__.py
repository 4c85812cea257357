"""The discretisation in time: each method, and the py-pde solver that drives them."""
