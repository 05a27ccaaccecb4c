"""Read a table by its plan: split text into rows, or take typed columns, and make edges of them."""
