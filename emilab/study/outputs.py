"""The files that each kind of work is expected to write, so that one in their way is refused before it.

Names that number a case or a classifier are left out. Their studies keep a journal, and so lose no work.
"""

_VIEW = "view.png view.vtp"
_FILES = {
    "comparison": "ranking.csv objects.csv depth_curves.csv arrays.png arrays.vtp depth-curves.png "
    "sections.png ranking_poses_solved.csv objects_poses_solved.csv depth_curves_poses_solved.csv",
    "dataset": f"tiers.csv classes.csv shortcuts.csv references.csv tiers.png {_VIEW}",
    "design": f"receivers.csv sites.csv curve.csv array.toml curves.png plan.png drawing.png {_VIEW}",
    "edge": f"edges.csv trials.csv edges.png failure.toml {_VIEW}",
    "inversion": "targets.csv sounding.h5 fit.h5 data.png curves.png residuals.png polarizabilities.png "
    f"{_VIEW}",
    "methods": f"methods.csv methods.png {_VIEW}",
    "monte_carlo": f"cases.csv objects.csv polarizabilities.csv trials.csv {_VIEW}",
    "ranking": "dig_list.csv",
    "resolution": "depth_curves.csv section_xz.csv section_yz.csv section_xy.csv orientations.csv "
    "separation.csv resolution.vtr depth-curves.png sections.png plan.png orientations.png separation.png "
    "neighbours.csv neighbours.png orientations-poses-solved.png depth_curves_poses_solved.csv "
    "section_xz_poses_solved.csv section_yz_poses_solved.csv section_xy_poses_solved.csv "
    "orientations_poses_solved.csv neighbours_poses_solved.csv "
    f"{_VIEW}",
    "round_trip": "classifiers.csv truth.csv dig_list.csv confusion.csv roc.csv library.h5 roc.png site.png "
    "site.vtp features.png worst-munitions.png",
    "score": f"marked_samples.csv marked_objects.csv roc.csv marks.png {_VIEW}",
    "survey": f"targets.csv targets.geojson map.png profiles.png polarizabilities.png {_VIEW}",
    "trade_off": "trade_off.csv by_depth.csv trade-off.png by-depth.png",
    "towed": "cases.csv truth.csv objects.csv targets.csv dig_list.csv survey.csv survey.h5 map.png "
    f"objects.png profiles.png polarizabilities.png {_VIEW}",
}


def files_of(*kinds: str) -> list[str]:
    """The names of these kinds' files, with those that every result has."""
    return ["results.json", "report.html", *(name for kind in kinds for name in _FILES.get(kind, "").split())]
