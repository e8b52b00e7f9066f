"""Generated from `derive.py` by `python -m emilab.kernels.generate`. Do not edit."""

# fmt: off
# ruff: noqa: E501, RUF059
from math import sqrt

from emilab.kernels.compile import inline
from emilab.kernels.primitives import ring, segment_gap


@inline
def segment_field(x: float, y: float, z: float, u: float, v: float, w: float, radius: float) -> tuple[float, ...]:
    gap = segment_gap(x, y, z, u, v, w)
    root0 = gap
    root1 = sqrt(x**2 + y**2 + z**2)
    root2 = sqrt((-u + x)**2 + (-v + y)**2 + (-w + z)**2)
    inverse = 1/(root0*root1*root2)
    inverse0 = inverse*root1*root2
    inverse1 = inverse*root0*root2
    inverse2 = inverse*root0*root1
    c0 = 0.07957747154594767*inverse0*inverse1*inverse2*(root1 + root2)
    return (
        c0*(v*z - w*y),
        c0*(-u*z + w*x),
        c0*(u*y - v*x),
    )


@inline
def segment_gradient(x: float, y: float, z: float, u: float, v: float, w: float, radius: float) -> tuple[float, ...]:
    gap = segment_gap(x, y, z, u, v, w)
    root0 = gap
    root1 = sqrt(x**2 + y**2 + z**2)
    root2 = sqrt((-u + x)**2 + (-v + y)**2 + (-w + z)**2)
    inverse = 1/(root0*root1*root2)
    inverse0 = inverse*root1*root2
    inverse1 = inverse*root0*root2
    inverse2 = inverse*root0*root1
    c0 = v*z - w*y
    c1 = root1 + root2
    c2 = c0*c1
    c3 = 0.07957747154594767*inverse2
    c4 = c2*c3
    c5 = inverse0*inverse1**3
    c6 = c4*c5
    c7 = u - x
    c8 = 0.07957747154594767*inverse0*inverse1
    c9 = c8*inverse2**3
    c10 = c2*c9
    c11 = inverse1*x
    c12 = -c7*inverse2
    c13 = c11 + c12
    c14 = c8*inverse2
    c15 = c0*c14
    c16 = -c11*root2 - c12*root1 + u - 2*x
    c17 = inverse0**2*inverse1
    c18 = c17*c4
    c19 = c1*c14
    c20 = c19*w
    c21 = v - y
    c22 = inverse1*y
    c23 = -c21*inverse2
    c24 = c22 + c23
    c25 = -c22*root2 - c23*root1 + v - 2*y
    c26 = c19*v
    c27 = w - z
    c28 = inverse1*z
    c29 = -c27*inverse2
    c30 = c28 + c29
    c31 = -c28*root2 - c29*root1 + w - 2*z
    c32 = -u*z + w*x
    c33 = c1*c32
    c34 = c3*c33
    c35 = c34*c5
    c36 = c33*c9
    c37 = c14*c32
    c38 = c17*c34
    c39 = c19*u
    c40 = u*y - v*x
    c41 = c1*c40
    c42 = c3*c41
    c43 = c42*c5
    c44 = c41*c9
    c45 = c14*c40
    c46 = c17*c42
    return (
        c10*c7 + c13*c15 + c16*c18 - c6*x,
        c10*c21 + c15*c24 + c18*c25 - c20 - c6*y,
        c10*c27 + c15*c30 + c18*c31 + c26 - c6*z,
        c13*c37 + c16*c38 + c20 - c35*x + c36*c7,
        c21*c36 + c24*c37 + c25*c38 - c35*y,
        c27*c36 + c30*c37 + c31*c38 - c35*z - c39,
        c13*c45 + c16*c46 - c26 - c43*x + c44*c7,
        c21*c44 + c24*c45 + c25*c46 + c39 - c43*y,
        c27*c44 + c30*c45 + c31*c46 - c43*z,
    )


@inline
def circle_field(x: float, y: float, z: float, u: float, v: float, w: float, radius: float) -> tuple[float, ...]:
    axial = x*u + y*v + z*w
    ox, oy, oz = x - axial*u, y - axial*v, z - axial*w
    radial_squared = ox*ox + oy*oy + oz*oz
    ring0, ring1, ring2 = ring(radius, radial_squared, axial)
    root0 = sqrt(axial**2 + radial_squared + radius**2)
    inverse0 = 1/root0
    c0 = radius**2
    c1 = c0*ring0
    c2 = c1*inverse0**5
    c3 = (0.75)*axial*c2 + 4*axial*inverse0**9*radial_squared*radius**4*ring1
    c4 = inverse0**3
    c5 = (0.5)*c1*c4 + 2*radial_squared*((0.25)*c0*c4*ring1*(-8*c0*inverse0**6*radial_squared + 4*c0*inverse0**4) - 0.375*c2)
    return (
        c3*ox + c5*u,
        c3*oy + c5*v,
        c3*oz + c5*w,
    )


@inline
def circle_gradient(x: float, y: float, z: float, u: float, v: float, w: float, radius: float) -> tuple[float, ...]:
    axial = x*u + y*v + z*w
    ox, oy, oz = x - axial*u, y - axial*v, z - axial*w
    radial_squared = ox*ox + oy*oy + oz*oz
    ring0, ring1, ring2 = ring(radius, radial_squared, axial)
    root0 = sqrt(axial**2 + radial_squared + radius**2)
    inverse0 = 1/root0
    c0 = inverse0**5
    c1 = radius**2
    c2 = c1*ring0
    c3 = c0*c2
    c4 = radius**4
    c5 = c4*ring1
    c6 = axial*c5
    c7 = inverse0**9
    c8 = 4*c7
    c9 = c6*c8
    c10 = (0.75)*axial*c3 + c9*radial_squared
    c11 = axial**2
    c12 = c2*inverse0**7
    c13 = inverse0**11
    c14 = (0.75)*c0*c1*ring0 - 3.75*c11*c12 - 48*c11*c13*c5*radial_squared - 64*c11*inverse0**15*radial_squared**2*radius**6*ring2 + 4*c4*c7*radial_squared*ring1
    c15 = (1.5)*c3
    c16 = 8*radial_squared
    c17 = (1.875)*axial*c12
    c18 = c13*c6*radial_squared
    c19 = c1*inverse0**6
    c20 = 4*c1*inverse0**4 - c16*c19
    c21 = c20*ring1
    c22 = (0.75)*c0*c1*c21
    c23 = axial*c22
    c24 = 16*c19
    c25 = c1*inverse0**8*radial_squared
    c26 = c1*inverse0**3
    c27 = (0.25)*c26
    c28 = c27*ring1
    c29 = axial*c20*c4*c8*radial_squared*ring2
    c30 = -axial*c15 - c16*c6*c7 + 2*radial_squared*(c17 + 6*c18 - c23 + c28*(-axial*c24 + 48*axial*c25) - c29)
    c31 = c14*ox + c30*u
    c32 = -2*c17 - 36*c18 + 2*c23 + 2*c29 + 2*c9
    c33 = -2*c15 + 2*c21*c26 + 4*radial_squared*((0.9375)*c12 + c20**2*c27*ring2 - c22 + c28*(-c24 + 24*c25))
    c34 = c32*ox + c33*u
    c35 = c10*u
    c36 = -c35*v
    c37 = -c35*w
    c38 = c14*oy + c30*v
    c39 = c32*oy + c33*v
    c40 = -c10*v*w
    c41 = c14*oz + c30*w
    c42 = c32*oz + c33*w
    return (
        c10*(1 - u**2) + c31*u + c34*ox,
        c31*v + c34*oy + c36,
        c31*w + c34*oz + c37,
        c36 + c38*u + c39*ox,
        c10*(1 - v**2) + c38*v + c39*oy,
        c38*w + c39*oz + c40,
        c37 + c41*u + c42*ox,
        c40 + c41*v + c42*oy,
        c10*(1 - w**2) + c41*w + c42*oz,
    )


@inline
def point_field(x: float, y: float, z: float, u: float, v: float, w: float, radius: float) -> tuple[float, ...]:
    root0 = sqrt(x**2 + y**2 + z**2)
    inverse0 = 1/root0
    c0 = 0.07957747154594767*inverse0**3
    c1 = 0.238732414637843*inverse0**5*(u*x + v*y + w*z)
    return (
        -c0*u + c1*x,
        -c0*v + c1*y,
        -c0*w + c1*z,
    )


@inline
def point_gradient(x: float, y: float, z: float, u: float, v: float, w: float, radius: float) -> tuple[float, ...]:
    root0 = sqrt(x**2 + y**2 + z**2)
    inverse0 = 1/root0
    c0 = u*x
    c1 = inverse0**5
    c2 = 0.477464829275686*c1
    c3 = v*y
    c4 = w*z
    c5 = c0 + c3 + c4
    c6 = 0.238732414637843*c1
    c7 = c5*c6
    c8 = 1.193662073189215*c5*inverse0**7
    c9 = c6*u
    c10 = c6*x
    c11 = c8*x
    c12 = c10*v - c11*y + c9*y
    c13 = c10*w - c11*z + c9*z
    c14 = c6*v*z + c6*w*y - c8*y*z
    return (
        c0*c2 + c7 - c8*x**2,
        c12,
        c13,
        c12,
        c2*c3 + c7 - c8*y**2,
        c14,
        c13,
        c14,
        c2*c4 + c7 - c8*z**2,
    )


@inline
def tensor_columns(t0: float, t1: float, t2: float, r0: float, r1: float, r2: float) -> tuple[float, ...]:
    return (
        r0*t0,
        r1*t1,
        r2*t2,
        r0*t1 + r1*t0,
        r1*t2 + r2*t1,
        r0*t2 + r2*t0,
    )


@inline
def tensor_slopes(t0: float, t1: float, t2: float, r0: float, r1: float, r2: float, dt0: float, dt1: float, dt2: float, dt3: float, dt4: float, dt5: float, dt6: float, dt7: float, dt8: float, dr0: float, dr1: float, dr2: float, dr3: float, dr4: float, dr5: float, dr6: float, dr7: float, dr8: float) -> tuple[float, ...]:
    return (
        dr0*t0 + dt0*r0,
        dr3*t1 + dt3*r1,
        dr6*t2 + dt6*r2,
        dr0*t1 + dr3*t0 + dt0*r1 + dt3*r0,
        dr3*t2 + dr6*t1 + dt3*r2 + dt6*r1,
        dr0*t2 + dr6*t0 + dt0*r2 + dt6*r0,
        dr1*t0 + dt1*r0,
        dr4*t1 + dt4*r1,
        dr7*t2 + dt7*r2,
        dr1*t1 + dr4*t0 + dt1*r1 + dt4*r0,
        dr4*t2 + dr7*t1 + dt4*r2 + dt7*r1,
        dr1*t2 + dr7*t0 + dt1*r2 + dt7*r0,
        dr2*t0 + dt2*r0,
        dr5*t1 + dt5*r1,
        dr8*t2 + dt8*r2,
        dr2*t1 + dr5*t0 + dt2*r1 + dt5*r0,
        dr5*t2 + dr8*t1 + dt5*r2 + dt8*r1,
        dr2*t2 + dr8*t0 + dt2*r2 + dt8*r0,
    )


@inline
def principal_basis(e0: float, e1: float, e2: float, e3: float, e4: float, e5: float, e6: float, e7: float, e8: float) -> tuple[float, ...]:
    c0 = e0**2
    c1 = e3**2
    c2 = e6**2
    c3 = e0*e3
    c4 = e3*e6
    c5 = e0*e6
    c6 = e1**2
    c7 = e4**2
    c8 = e7**2
    c9 = e1*e4
    c10 = e4*e7
    c11 = e1*e7
    c12 = e2**2
    c13 = e5**2
    c14 = e8**2
    c15 = e2*e5
    c16 = e5*e8
    c17 = e2*e8
    c18 = 2*c4
    c19 = -c2
    c20 = 2*c10
    c21 = -c8
    c22 = 2*c16
    c23 = -c14
    c24 = 2*c5
    c25 = 2*c11
    c26 = 2*c17
    c27 = 2*c3
    c28 = 2*c9
    c29 = 2*c15
    return (
        c0,
        c1,
        c2,
        c3,
        c4,
        c5,
        c6,
        c7,
        c8,
        c9,
        c10,
        c11,
        c12,
        c13,
        c14,
        c15,
        c16,
        c17,
        0.0,
        -c18,
        c18,
        -c5,
        c1 + c19,
        c3,
        0.0,
        -c20,
        c20,
        -c11,
        c21 + c7,
        c9,
        0.0,
        -c22,
        c22,
        -c17,
        c13 + c23,
        c15,
        c24,
        0.0,
        -c24,
        c4,
        -c3,
        -c0 - c19,
        c25,
        0.0,
        -c25,
        c10,
        -c9,
        -c21 - c6,
        c26,
        0.0,
        -c26,
        c16,
        -c15,
        -c12 - c23,
        -c27,
        c27,
        0.0,
        c0 - c1,
        c5,
        -c4,
        -c28,
        c28,
        0.0,
        c6 - c7,
        c11,
        -c10,
        -c29,
        c29,
        0.0,
        c12 - c13,
        c17,
        -c16,
    )
