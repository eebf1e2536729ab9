"""What every layer uses, and that uses none of them."""
