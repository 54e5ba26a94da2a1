"""The sample files that ship with the package."""

from pathlib import Path

from .._utils.validation import require_choice


def sample_path(name: str) -> Path:
    """Return the path of a small made-up sample.

    Parameters
    ----------
    name : {"town.inp", "city_net.tntp", "city_trips.tntp", "city_node.tntp"}
        The water network of a town, with its chlorine and tariff; and the roads, trips and coordinates of a city.

    Returns
    -------
    pathlib.Path
    """
    require_choice(name, "name", ("town.inp", "city_net.tntp", "city_trips.tntp", "city_node.tntp"))
    return Path(__file__).with_name(name)
