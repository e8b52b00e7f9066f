"""How well `invert` copes with wild data: python -m studies.validation.wild_data [SCENES] [SEED] [CASE ...].

Each scene is one or two munitions, or one under a single coil, and half of the scenes have the full response.
A fault is put into the sounding. A fit is right if it has the true count, and each object is within 5 cm. The
fault is named if nine tenths of the data that it changes by over 10 sigma are left out, under the right
name. Every second sounding has a sigma with 2% of the faulty data in it.
"""

import sys
import warnings

import numpy as np

import emilab as em
from emilab.inversion.matching import match_positions
from emilab.inversion.screening.faults import Fault

ARRAYS = ("temtads", "temtads-2x2", "metalmapper", "mpv", "em61", "gem3")
GRIDS = {"mpv": ((3, 3), 0.25), "em61": ((7, 7), 0.25), "gem3": ((7, 7), 0.12)}
ITEMS = ("37mm", "60mm", "81mm")


def scene_of(random, name, relative=0.0, count=None, **settings):
    """Munitions whose largest datum is 100 to 3,000 times the noise floor."""
    array, sites = em.SensorArray.preset(name), None
    if name in GRIDS:
        sites = em.Sites.grid(*GRIDS[name], center=(0, 0, array.height))
    count = count or (1 if array.channels == 1 else random.integers(1, 3))
    turn = random.uniform(0, 2 * np.pi) + np.pi * np.arange(count)
    radius = random.uniform(0.15 * (count > 1), 0.25, count)
    places = np.c_[radius * np.cos(turn), radius * np.sin(turn), -random.uniform(0.2, 0.4, count)]
    items = [em.catalogue_item(random.choice(ITEMS), place, random.standard_normal(3)) for place in places]
    scene = em.Scene(array, items, sites, **settings)
    peak = (abs(scene.predict()) / scene.noise.floor_for(array, scene.sites)).max()
    floor = array.noise_floor * peak / 10 ** random.uniform(2, 3.5)
    return scene.replace(noise=em.Noise(floor, relative, exponent=array.noise_exponent))


def spike_size(random, data, sigma):
    """From 10 sigma to a million times the peak, evenly in the logarithm."""
    return np.exp(random.uniform(np.log(10 * sigma), np.log(1e6 * abs(data).max())))


def spikes(random, array, data, sigma):
    for _ in range(4):
        cell = tuple(random.integers(data.shape))
        data[cell] += random.choice([-1, 1]) * spike_size(random, clean_peak(data, sigma), sigma[cell])


def small_spikes(random, array, data, sigma):
    for _ in range(4):
        cell = tuple(random.integers(data.shape))
        data[cell] += random.choice([-1, 1]) * 10 ** random.uniform(1, 3) * sigma[cell]


def clean_peak(data, sigma):
    return np.minimum(abs(data), 1e4 * sigma)


def shot(random, array, data, sigma):
    """One transmitter at one site, with noise or a smooth decay added."""
    site, channels = random.integers(len(data)), array.pairs[:, 0] == random.choice(array.pairs[:, 0])
    own = sigma[site, channels]
    shape = random.standard_normal(own.shape if random.random() < 0.5 else (len(own), 1))
    data[site, channels] += shape * own * spike_size(random, data / sigma, 1)


def loud_receiver(random, array, data, sigma):
    """The channels of one of the receivers that have more signal than the median one."""
    numbers = array.pairs[:, 1]
    signal = np.bincount(numbers, (abs(data / sigma) ** 2).sum(axis=(0, 2)))
    return numbers == random.choice(np.flatnonzero(signal >= np.median(signal)))


def dead(random, array, data, sigma):
    """A receiver gives zero, a constant, or noise alone."""
    channels = loud_receiver(random, array, data, sigma)
    noise = sigma.min(axis=(0, 1)) * random.standard_normal(data[:, channels].shape)
    data[:, channels] = [0, 0.1 * abs(data).max(), noise][random.integers(3)]


def saturated(random, array, data, sigma):
    parts = data.view(float)
    limit = random.uniform(0.1, 0.5) * abs(parts).max()
    np.clip(parts, -limit, limit, out=parts)


def reversed_receiver(random, array, data, sigma):
    data[:, loud_receiver(random, array, data, sigma)] *= -1


def reversed_axis(random, array, data, sigma):
    normals = np.array([coil.normal for coil in array.receivers])[array.pairs[:, 1]]
    data[:, abs(normals[:, random.integers(3)]) > 0.5] *= -1


def reversed_transmitter(random, array, data, sigma):
    data[:, array.pairs[:, 0] == random.choice(array.pairs[:, 0])] *= -1


#: Each fault, the kinds that name it, and the arrays that can have it.
FAULTS = {
    spikes: (Fault.SPIKE, ARRAYS),
    small_spikes: (Fault.SPIKE, ARRAYS),
    shot: (Fault.SPIKE, ARRAYS),
    dead: (Fault.DEAD, ARRAYS[:4]),
    saturated: (Fault.SATURATED, ARRAYS),
    reversed_receiver: (Fault.REVERSED, ARRAYS[:4]),
    reversed_axis: (Fault.REVERSED, ARRAYS[1:4]),
    reversed_transmitter: (Fault.REVERSED, ARRAYS[:3]),
}


def is_right(fit, scene):
    truth = scene.target.positions
    distances = [match.distance for match in match_positions(truth, fit.positions)]
    return len(fit.objects) == len(truth) and max(distances) < 0.05


def faulty_trial(random, name, fault, number):
    """Whether the fit is right without the fault and with it, and whether the fault is named."""
    scene = scene_of(random, name, 0.02 * (number % 2), response="full" if number % 4 > 1 else "dipole")
    clean = scene.measure(random)
    data = clean.data.copy()
    fault(random, scene.array, data, clean.sigma)
    fit = em.invert(clean.replace(data=data, sigma=scene.noise.sigma(scene.array, scene.sites, data)))
    kinds = np.zeros(data.shape)
    if "wild_kind" in fit.details:
        kinds[tuple(fit.details["wild_index"].astype(int).T)] = fit.details["wild_kind"]
    changed = abs(data - clean.data) > 10 * clean.sigma
    named = np.count_nonzero(kinds[changed] == FAULTS[fault][0]) >= 0.9 * changed.sum()
    return is_right(em.invert(clean), scene), is_right(fit, scene), named


def clean_soundings(random, name):
    """One sounding of each kind in which nothing is wild."""
    scene = scene_of(random, name, random.choice([0, 0.02]))
    sounding = scene.measure(random)
    yield "dipoles", sounding
    yield "whole bodies", scene_of(random, name, response="full").measure(random)
    yield "soil", scene.replace(ground=em.Ground(10 ** random.uniform(-3, -2))).measure(random)
    yield "wrong poses", scene.replace(positioning=em.PositioningError(0.02, 0.02)).measure(random)
    yield "sigma too small", sounding.replace(sigma=sounding.sigma / 10)
    yield "pure noise", sounding.replace(data=sounding.data - scene.predict())
    yield "no noise", sounding.replace(data=scene.predict(), sigma=sounding.sigma / 1000)
    gaps = (random.random(sounding.data.shape) < 0.1) | (np.arange(sounding.data.shape[2]) == 1)
    yield "gaps", sounding.replace(data=np.where(gaps, np.nan, sounding.data))
    step = sounding.sigma.min()
    yield "rounded", sounding.replace(data=(sounding.data / step).round() * step)


def is_flagged(fit):
    return "wild_kind" in fit.details or any("opposite" in note for note in fit.notes)


def main(scenes=20, seed=0, *cases):
    warnings.simplefilter("ignore", em.InputWarning)
    for number, (fault, (_, names)) in enumerate(FAULTS.items()):
        if not cases or fault.__name__ in cases:
            cells = []
            for name in names:
                random = np.random.default_rng([seed, number, ARRAYS.index(name)])
                trials = [faulty_trial(random, name, fault, k) for k in range(scenes)]
                cells.append("{} {} / {} / {}".format(name, *np.sum(trials, axis=0)))
            print(
                f"{fault.__name__}, of {scenes}, right without / right with / named:",
                *cells,
                sep="\n  ",
                flush=True,
            )
    for name in ARRAYS:
        random = np.random.default_rng([seed, len(FAULTS), ARRAYS.index(name)])
        if not cases or "clean" in cases:
            soundings = (pair for _ in range(scenes) for pair in clean_soundings(random, name))
            flags = [(kind, is_flagged(em.invert(sounding))) for kind, sounding in soundings]
            print(
                f"{name}: flagged of {len(flags)} clean:", [kind for kind, flag in flags if flag], flush=True
            )
        if not cases or "signs" in cases:
            found = warned = 0
            for k in range(scenes):
                scene = scene_of(random, name)
                sounding = scene.measure(random)
                noise = sounding.data - scene.predict()
                spikes(random, scene.array, noise, sounding.sigma)
                found += bool(em.invert(sounding.replace(data=noise)).objects)
                conjugate = np.iscomplexobj(noise) and k % 2
                fit = em.invert(sounding.replace(data=sounding.data.conj() if conjugate else -sounding.data))
                warned += any(
                    ("=sounding.data.conj" if conjugate else "=-sounding.data)") in n for n in fit.notes
                )
            print(
                f"{name}, of {scenes}: objects in spiked noise {found}, wrong signs named {warned}",
                flush=True,
            )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:3]), *sys.argv[3:])
