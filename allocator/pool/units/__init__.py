"""The stock, and the states that each unit passes through."""
