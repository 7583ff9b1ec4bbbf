"""What users ask for, put into a method's form, and the certificates that score an answer."""
