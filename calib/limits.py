"""Sizes past which input is refused. All are far above real use; docs/limits.md lists them."""

TOML_BYTES = 1_000_000
EXPRESSION_LENGTH = 10_000
EXPRESSION_DEPTH = 50
EXPRESSION_OPERATORS = 500
STATES = 200
FREE_PARAMETERS = 50
DAYS = 100_000
