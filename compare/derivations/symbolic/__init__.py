"""A model's formulas with its parameters as symbols, and their values: `agglo derive`."""
