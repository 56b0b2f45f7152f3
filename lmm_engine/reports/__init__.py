"""Results as tables and matrices. The notebook's frames and the worksheet's spills are both made from these.

Vols are decimals. A delta is for a basis point, and a vega for a vol point, or a basis point of normal vol.
NaN is a number that could not be had, and the row's Status says why. An empty text is one that does not apply.
"""
