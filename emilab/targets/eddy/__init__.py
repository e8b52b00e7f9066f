"""The eddy currents of a body of revolution, by finite elements, reduced to poles.

`section` scales and checks the outline; `boundary`, `triangulation` and `mesh` cut it into elements;
`system` assembles one azimuthal order; `reduction` turns that into poles; `store` keeps them.
"""
