"""Semidefinite programs in factor form, two solvers and their verifier. Nothing here knows any finance."""
