"""Simulated triggers, their followers, and the planes in which some of these are seen."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from olfdata.core.arrays import Bools, Floats, Ints
from olfdata.core.checks import check_choice, check_count, check_positive, check_range
from olfdata.core.errors import InputError
from olfdata.core.intervals import quantity
from olfdata.core.kernels import kernel
from olfdata.core.results import Simulation, recorded
from olfdata.followers.layout import POSITION, Layout, read_layout
from olfdata.followers.models import GEOMETRIES, RADIUS_UM
from olfdata.tables.schemas import TableLike, make_table

FIELD_UM = (20.0, 250.0, -100.0, 130.0)
PLANES_UM = (-40.0, -20.0, 0.0, 20.0, 40.0)
# Unbounded tissue is simulated this many length constants out, which holds 99.9% of followers.
_REACH = 10.0


def regular_fields(
    n_triggers: int = 32,
    *,
    field_um: Sequence[float] = FIELD_UM,
    planes_um: Sequence[float] = PLANES_UM,
    thickness_um: float = 10.0,
    n_animals: int | None = None,
) -> xr.Dataset:
    """Make a fields table in which every trigger is imaged alike.

    Each trigger lies at (230, 0, 0) µm, and the bulb's centre at the origin.

    Parameters
    ----------
    n_triggers
        The number of triggers.
    field_um
        The lowest and highest x, then y, of each plane.
    planes_um, thickness_um
        The planes' depths, and their thickness.
    n_animals
        The number of animals to which the triggers are dealt; by default, none are named.

    Returns
    -------
    xarray.Dataset
        The `fields` table of `fit` and `simulate_followers`, with one row for each plane.
    """
    check_count("n_triggers", n_triggers)
    if len(field_um) != 4:
        raise InputError("`field_um=` takes the lowest and highest x, then y.")
    triggers = np.repeat(np.arange(n_triggers), len(planes_um))
    shared = {"trigger_x_um": 230, "trigger_y_um": 0, "trigger_z_um": 0}
    shared |= dict.fromkeys(("centre_x_um", "centre_y_um"), 0)
    extent = dict(zip(("x_min_um", "x_max_um", "y_min_um", "y_max_um"), field_um, strict=True))
    columns = {
        "trigger": np.char.add("t", (triggers + 1).astype(str)),
        **{name: np.full(len(triggers), float(v)) for name, v in {**shared, **extent}.items()},
        "z_um": np.tile(np.asarray(planes_um, dtype=float), n_triggers),
        "thickness_um": np.full(len(triggers), float(thickness_um)),
    }
    if n_animals is not None:
        check_count("n_animals", n_animals)
        columns["animal"] = np.char.add("a", (triggers % n_animals + 1).astype(str))
    return make_table(columns)


@recorded
def simulate_followers(
    fields: "TableLike | None" = None,
    *,
    length_constant_um: float = 100.0,
    followers_per_trigger: float = 68.0,
    geometry: str = "sphere",
    radius_um: float = RADIUS_UM,
    layer_thickness_um: float = 100.0,
    profile: str = "exponential",
    count_ratio: float = 1.0,
    length_constant_cv: float = 0.0,
    jitter_um: float = 0.0,
    seed: int | None = None,
) -> Simulation:
    """Place followers around each trigger, and keep those that lie in its imaged planes.

    Parameters
    ----------
    fields
        The triggers and planes, as for `fit`; by default, `regular_fields()`.
    length_constant_um
        The distance at which the connection probability has fallen to 1/e.
    followers_per_trigger
        The mean number in all of the tissue.
    geometry, radius_um, layer_thickness_um
        The tissue, as for `fit`. A layer is centred on its trigger's planes.
    profile
        "exponential" or "gaussian".
    count_ratio
        The mean count of the best-connected half of the triggers over that of the others.
    length_constant_cv
        The length constant's SD over its mean, across animals, or across triggers without them.
    jitter_um
        The SD of the error in each coordinate of a follower.
    seed
        Drawn and recorded if not given.

    Returns
    -------
    Simulation
        The `followers` and `fields` tables. The truth holds `length_constant_um`,
        `followers_per_trigger`, and each trigger's `total_followers`, seen or not.
    """
    check_choice("geometry", geometry, GEOMETRIES)
    check_choice("profile", profile, ("exponential", "gaussian"))
    check_positive(radius_um=radius_um, layer_thickness_um=layer_thickness_um)
    check_range("length_constant_um", length_constant_um, radius_um / 100)
    check_range("followers_per_trigger", followers_per_trigger, 0, 1e5)
    check_range("count_ratio", count_ratio, 1)
    check_range("length_constant_cv", length_constant_cv, 0, 0.5)
    check_range("jitter_um", jitter_um, 0)
    layout = read_layout(regular_fields() if fields is None else fields)
    poles = layout.positions_um - layout.centres_um
    if geometry == "sphere" and not np.all(np.linalg.norm(poles, axis=1) > 0):
        raise InputError("A sphere needs the bulb's centre, apart from the trigger, in its fields.")
    counts, owners, cells = place_followers(
        layout,
        np.random.default_rng(seed),
        length_constant_um=length_constant_um,
        followers_per_trigger=followers_per_trigger,
        geometry=geometry,
        radius_um=radius_um,
        layer_thickness_um=layer_thickness_um,
        gaussian=profile == "gaussian",
        count_ratio=count_ratio,
        length_constant_cv=length_constant_cv,
        jitter_um=jitter_um,
    )
    truth = {
        "length_constant_um": quantity(length_constant_um, "length constant", "µm"),
        "followers_per_trigger": quantity(followers_per_trigger, "followers per trigger"),
        "total_followers": quantity(counts, "followers in all the tissue", dims="trigger"),
    }
    data = {"followers": cell_table(layout, owners, cells), "fields": make_table(layout.columns)}
    return Simulation(data, xr.Dataset(truth, {"trigger": layout.triggers}))


def place_followers(
    layout: Layout,
    rng: np.random.Generator,
    *,
    length_constant_um: float,
    followers_per_trigger: float,
    geometry: str = "sphere",
    radius_um: float = RADIUS_UM,
    layer_thickness_um: float = 100.0,
    gaussian: bool = False,
    count_ratio: float = 1.0,
    length_constant_cv: float = 0.0,
    jitter_um: float = 0.0,
    false_share: float = 0.0,
) -> tuple[Ints, Ints, Floats]:
    """Return each trigger's number of followers, and the trigger and position of those seen.

    A `false_share` of those seen are false, and lie anywhere in the fields.
    """
    n_triggers = len(layout.triggers)
    gains = _gains(n_triggers, count_ratio, rng)
    counts = rng.poisson(followers_per_trigger * gains)
    owners = np.repeat(np.arange(n_triggers), counts)
    lengths = length_constant_um * _individual_factors(layout, length_constant_cv, rng)[owners]
    if geometry == "sphere":
        cells = _connect_in_bulb(
            rng, (layout.positions_um - layout.centres_um)[owners], lengths, gaussian, radius_um
        )
        cells += layout.centres_um[owners]
    else:
        axes = 3 if geometry == "euclidean" else 2
        cells = _connect_in_space(rng, lengths, gaussian, axes) + layout.positions_um[owners]
    if geometry == "planar":
        depths = [layout.boxes_of(trigger)[:, :, 2] for trigger in range(n_triggers)]
        middles = np.array([(z.min() + z.max()) / 2 for z in depths])
        cells[:, 2] = middles[owners] + layer_thickness_um * rng.uniform(-0.5, 0.5, len(owners))
    cells += rng.normal(0, jitter_um, cells.shape)
    seen = _seen(np.ascontiguousarray(layout.boxes_um), layout.owners, cells, owners)
    if not false_share:
        return counts, owners[seen], cells[seen]
    sides = np.diff(layout.boxes_um, axis=1)[:, 0]
    n_false = rng.poisson(seen.sum() * false_share / (1 - false_share))
    fields = rng.choice(len(sides), n_false, p=sides.prod(axis=1) / sides.prod(axis=1).sum())
    false = layout.boxes_um[fields, 0] + sides[fields] * rng.random((n_false, 3))
    return counts, np.r_[owners[seen], layout.owners[fields]], np.vstack([cells[seen], false])


def cell_table(layout: Layout, owners: Ints, cells: Floats) -> xr.Dataset:
    """List cells (cell, 3) with their triggers."""
    positions = dict(zip(POSITION, cells.T, strict=True))
    return make_table({"trigger": layout.triggers[owners], **positions})


@recorded
def simulate_pairs(
    *,
    n_triggers: int = 60,
    pairs_per_trigger: int = 15,
    length_constant_um: float = 100.0,
    peak_probability: float = 0.4,
    extent_um: float = 250.0,
    count_ratio: float = 1.0,
    seed: int | None = None,
) -> Simulation:
    """Test pairs of cells that lie at random in a square of tissue.

    Parameters
    ----------
    n_triggers, pairs_per_trigger
        The number of presynaptic cells, and of cells tested with each.
    length_constant_um, peak_probability
        The mean connection probability is p₀·exp(−d/ℓ).
    extent_um
        The side of the square.
    count_ratio, seed
        As for `simulate_followers`.

    Returns
    -------
    Simulation
        The `pairs` table. The truth holds `length_constant_um` and `peak_probability`.
    """
    check_count("n_triggers", n_triggers)
    check_count("pairs_per_trigger", pairs_per_trigger)
    check_positive(length_constant_um=length_constant_um, extent_um=extent_um)
    check_range("count_ratio", count_ratio, 1)
    check_range("peak_probability", peak_probability, 0, (1 + count_ratio) / (2 * count_ratio))
    rng = np.random.default_rng(seed)
    cells = rng.uniform(0, extent_um, (n_triggers, pairs_per_trigger + 1, 2))
    distances = np.linalg.norm(cells[:, 1:] - cells[:, :1], axis=2)
    gains = _gains(n_triggers, count_ratio, rng)[:, np.newaxis]
    reached = distances < rng.exponential(length_constant_um, distances.shape)
    connected = reached & (rng.random(distances.shape) < peak_probability * gains)
    columns = {
        "trigger": np.repeat(np.arange(n_triggers) + 1, pairs_per_trigger),
        "distance_um": distances.ravel(),
        "connected": connected.ravel().astype(int),
    }
    truth = {
        "length_constant_um": quantity(length_constant_um, "length constant", "µm"),
        "peak_probability": quantity(peak_probability, "connection probability at distance zero"),
    }
    return Simulation({"pairs": make_table(columns)}, xr.Dataset(truth))


def _gains(n_triggers: int, ratio: float, rng: np.random.Generator) -> Floats:
    """Make each trigger rich or poor in followers, keeping their mean."""
    return np.asarray(np.where(rng.random(n_triggers) < 0.5, ratio, 1.0) * 2 / (1 + ratio))


def _individual_factors(layout: Layout, cv: float, rng: np.random.Generator) -> Floats:
    names = layout.triggers if layout.animals is None else layout.animals
    individuals, index = np.unique(names, return_inverse=True)
    spread = np.sqrt(np.log1p(cv**2))
    return np.asarray(rng.lognormal(-(spread**2) / 2, spread, len(individuals))[index])


@kernel
def _seen(boxes: Floats, box_owners: Ints, cells: Floats, owners: Ints) -> Bools:
    """Tell which cells lie in a box of their trigger. Cells are in order of their triggers."""
    seen = np.zeros(len(cells), dtype=np.bool_)
    for box in range(len(boxes)):
        first = np.searchsorted(owners, box_owners[box])
        for cell in range(first, np.searchsorted(owners, box_owners[box] + 1)):
            inside = True
            for axis in range(3):
                inside &= boxes[box, 0, axis] < cells[cell, axis] < boxes[box, 1, axis]
            seen[cell] |= inside
    return seen


# The next two kernels try cells at random places until one connects. It does so if it is nearer
# than a reach drawn for that attempt, whose chance of exceeding d is the profile at d.


@kernel
def _connect_in_bulb(
    rng: np.random.Generator, poles: Floats, lengths: Floats, gaussian: bool, radius: float
) -> Floats:
    cells = np.empty((len(lengths), 3))
    for cell in range(len(lengths)):
        a, b, c = poles[cell, 0], poles[cell, 1], poles[cell, 2]
        while True:
            x, y, z = 2 * rng.random() - 1, 2 * rng.random() - 1, 2 * rng.random() - 1
            if x * x + y * y + z * z > 1:
                continue
            across = np.sqrt((b * z - c * y) ** 2 + (c * x - a * z) ** 2 + (a * y - b * x) ** 2)
            arc = radius * np.arctan2(across, a * x + b * y + c * z)
            reach = -np.log(1 - rng.random())
            if arc < lengths[cell] * (np.sqrt(reach) if gaussian else reach):
                break
        cells[cell, 0], cells[cell, 1], cells[cell, 2] = radius * x, radius * y, radius * z
    return cells


@kernel
def _connect_in_space(
    rng: np.random.Generator, lengths: Floats, gaussian: bool, axes: int
) -> Floats:
    cells = np.zeros((len(lengths), 3))
    for cell in range(len(lengths)):
        room = -1.0
        while room < 0:
            reach = -np.log(1 - rng.random())
            room = reach if gaussian else reach * reach
            for axis in range(axes):
                offset = _REACH * (2 * rng.random() - 1)
                cells[cell, axis] = lengths[cell] * offset
                room -= offset * offset
                if room < 0:
                    break
    return cells
