"""Facts about the operations of graphs."""


def operands(op):
    if op == "where":
        return 3
    return 1 if op.isalpha() and op not in ("min", "max", "fmin", "fmax") else 2
