"""The equations: wages, forces and rates, and the states of balance that follow from them."""
