"""Smiles as tables: exact prices at a few strikes for each maturity, and polynomials between them.

`cells` divides the strikes, `fitting` makes and checks the polynomials, and `lookup` reads them.
`directory` finds each maturity's table. `model` is the public `Tabulated`, and `verbs` serves
`price` and the others from one. docs/mathematics.md has the method.
"""
