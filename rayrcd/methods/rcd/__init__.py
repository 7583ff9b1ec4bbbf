"""Random coordinate descent: `method.py` chooses among the rules, of which there is one for each form."""
