"""The local functions f_i, a family at a time: values, gradients, conjugates and constants."""
