"""The lesson on Krugman's law: one text and one set of views, as a notebook and as a handout."""
