"""Pictures that are restored plane by plane: the plain model, and the photograph that needs more."""
