"""Small URDF models, put together from boxes."""

import numpy as np


def text(vector):
    return " ".join(f"{value:.6g}" for value in vector)


def part(name, parent, at, axis, reach=(0, 0, -0.03), limits=(-2.4, 2.4), mass=0.06, width=0.024):
    """Return a hinge, and the link `NAME_link` on it: a bar that reaches from the hinge."""
    ends = f'<parent link="{parent}_link"/><child link="{name}_link"/><origin xyz="{text(at)}"/>'
    limit = f'<limit lower="{limits[0]}" upper="{limits[1]}"/>'
    hinge = f'<joint name="{name}" type="revolute">{ends}<axis xyz="{text(axis)}"/>{limit}</joint>'
    return hinge + box(name, np.divide(reach, 2), np.maximum(np.abs(reach), width), mass)


def box(name, centre, size, mass):
    origin = f'<origin xyz="{text(centre)}"/>'
    moments = mass * (np.dot(size, size) - np.square(size)) / 12
    tensor = " ".join(f'i{axis}{axis}="{moment:.4g}"' for axis, moment in zip("xyz", moments, strict=True))
    inertial = f'<inertial>{origin}<mass value="{mass}"/><inertia {tensor}/></inertial>'
    collision = f'<collision>{origin}<geometry><box size="{text(size)}"/></geometry></collision>'
    return f'<link name="{name}_link">{inertial}{collision}</link>'


def limb(name, parent, at, length=0.09, roll=True):
    """Return a leg that hangs: NAME0 rolls, and NAME1 to NAME3 pitch. No name tells what a joint is."""
    down = (0, 0, -length)
    hip = part(f"{name}0", parent, at, (1, 0, 0), (0, 0, -0.02)) if roll else ""
    thigh = part(f"{name}1", f"{name}0" if roll else parent, (0, 0, -0.02) if roll else at, (0, 1, 0), down)
    shank = part(f"{name}2", f"{name}1", down, (0, 1, 0), down)
    ankle = part(f"{name}3", f"{name}2", down, (0, 1, 0)).partition("<link")[0]
    return hip + thigh + shank + ankle + box(f"{name}3", (0.012, 0, -0.025), (0.11, 0.06, 0.01), 0.08)


def legs(parent="trunk", **options):
    return limb("a", parent, (0, 0.04, 0), **options) + limb("b", parent, (0, -0.04, 0), **options)


def urdf(path, *parts, trunk=(0.07, 0.11, 0.13)):
    """Write a model whose root is `trunk_link`, and return its path."""
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f'<robot name="r">{box("trunk", (0, 0, trunk[2] / 2), trunk, 0.8)}{"".join(parts)}</robot>')
    return path
