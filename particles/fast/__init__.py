"""The default method, in which motion and the labour market take turns."""
