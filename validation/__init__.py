"""Each method against an independent plain one, on scenarios from the whole range of the keys.

It uses public names only. See docs/methods/validation.md.
"""
