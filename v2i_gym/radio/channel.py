"""From positions to path gains: the one place where that is done."""

import math

import numpy as np
from numpy.typing import ArrayLike

from v2i_gym.arrays import Array, RaggedBatch, Real
from v2i_gym.errors import InputError, reason
from v2i_gym.radio import shadowing
from v2i_gym.settings.arguments import LEAST_GAIN_DB, LINEAR_ADVICE, checked_gains_db, looks_linear
from v2i_gym.settings.scenario import Scenario

SURVEY_POINTS = 4000  # For each cell: where a user's channel is searched for its extremes.
NO_PATH_DB = -200  # No receiver measures so weak a gain. Ray tracers write this or less where no ray arrives.


class Channel:
    """The gain β in dB from each base station: a mean channel, plus each episode's shadowing.

    The mean channel is the paper's power law, the user's law of distance, or the user's map. `cells` segments lie end
    to end, each with a base station at its middle. `reach_m` are the furthest positions that can be asked for.
    """

    def __init__(self, scenario: Scenario, cells: int = 1, reach_m: tuple[float, float] | None = None) -> None:
        self.scenario, self.cells = scenario, cells
        self.base_stations_m = (np.arange(cells) + 0.5) * scenario.road_length_m
        length_m = cells * scenario.road_length_m
        self.gain_map = None
        if scenario.gain_map is not None:
            from v2i_gym.tables.gain_map import read_gain_map  # It brings pandas.

            self.gain_map = read_gain_map(scenario.gain_map, cells, length_m)
        self.shadowing = shadowing.Shadowing(scenario, cells) if scenario.shadowing_db else None
        self._power_law = scenario.path_loss is None and self.gain_map is None
        self.is_papers = self._power_law and self.shadowing is None

        self._surveyed_db = (-math.inf, math.inf)
        survey_m = self._survey_m(length_m, reach_m or (0.0, length_m))
        gain_db = self.mean_db(survey_m)
        if scenario.path_loss is not None and not np.allclose(self.mean_db(survey_m[1:4]), gain_db[:, 1:4], 1e-6):
            raise InputError(
                f"path_loss {scenario.path_loss} must give one loss for each distance, whatever else it is asked; "
                "for a random part, set shadowing_db"
            )
        if scenario.path_loss is not None and looks_linear(gain_db):
            raise InputError(f"path_loss {scenario.path_loss} {LINEAR_ADVICE}. A loss is minus that")
        self._surveyed_db = float(gain_db.min()), float(gain_db.max())
        on_road = (survey_m >= 0) & (survey_m <= length_m)
        served_db = gain_db[:, on_road].max(axis=0)
        # Of the mean channel from the strongest base station, along the road.
        self.weakest_db, self.strongest_db = float(served_db.min()), float(served_db.max())
        self.weakest_position_m = float(survey_m[on_road][served_db.argmin()])
        # Of any gain that can occur.
        self.range_db: Array = np.array(self._surveyed_db) + np.array([-1, 1]) * shadowing.LIMIT * scenario.shadowing_db

    def check_paths(self) -> None:
        """Refuse a user's channel that holds a ray tracer's mark for "no path", such as DeepMIMO's −250 dB."""
        advice = (
            f'A gain of {NO_PATH_DB} dB or less is what ray tracers write for "no path", and is no measurement. '
            "Put a floor under the gains, such as the weakest that your receiver can use"
        )
        if self.gain_map is not None:
            used = self.gain_map.on_road(self.cells * self.scenario.road_length_m)
            weakest_db = self.gain_map.gain_db[:, used].min(axis=0)
            for index in np.flatnonzero(weakest_db <= NO_PATH_DB):
                place = f"{weakest_db[index]:g} dB at {self.gain_map.position_m[used][index]:g} m"
                raise InputError(f"gain_map {self.scenario.gain_map} has {place}. {advice}")
        if self.scenario.path_loss is not None and self.weakest_db <= NO_PATH_DB:
            place = f"{-self.weakest_db:.4g} dB at the position {self.weakest_position_m:g} m"
            raise InputError(f"path_loss {self.scenario.path_loss} gives a loss of {place}. {advice}")

    def _survey_m(self, length_m: float, reach_m: tuple[float, float]) -> Array:
        """Positions that include the mean channel's extremes. The power law has them at a cell's middle and ends."""
        between = 2 if self._power_law else SURVEY_POINTS
        parts = [np.linspace(0, length_m, between * self.cells + 1)]
        parts += [np.linspace(reach_m[0], 0, between), np.linspace(length_m, reach_m[1], between)]
        if self.gain_map is not None:
            parts.append(self.gain_map.position_m.clip(*reach_m))
        return np.concatenate(parts)

    def mean_db(self, position_m: Real) -> Array:
        """(cells, ...): the mean channel at distances from the road's start (Section VI-A)."""
        scenario = self.scenario
        if self.gain_map is not None:
            knots_m, gains_db = self.gain_map
            on_road_m = np.clip(position_m, 0, self.cells * scenario.road_length_m)
            return np.array([np.interp(on_road_m, knots_m, one_db) for one_db in gains_db])
        squared_m2: Array = np.square(np.subtract.outer(self.base_stations_m, position_m))
        squared_m2 += scenario.bs_distance_m**2
        if scenario.path_loss is not None:
            # A spike between two points of the survey would carry an observation out of its space.
            return np.clip(-self._users_loss_db(np.sqrt(squared_m2)), *self._surveyed_db)
        gain_db: Array = np.log(squared_m2, out=squared_m2)
        gain_db *= -5 * scenario.path_loss_exponent / math.log(10)
        gain_db += 10 * math.log10(scenario.path_gain_constant)
        return gain_db

    def _users_loss_db(self, distance_m: Array) -> Array:
        law, flat_m = self.scenario.path_loss, distance_m.ravel()
        if not flat_m.size:
            return distance_m
        try:
            loss_db = np.asarray(law(flat_m.copy()), float)
        except Exception as error:  # The user's own code.
            raise InputError(f"path_loss {law} failed on an array of distances: {reason(error)}") from error
        if loss_db.shape not in ((), flat_m.shape):
            raise InputError(f"path_loss {law} gave shape {loss_db.shape} for distances of shape {flat_m.shape}")
        loss_db = np.broadcast_to(loss_db, flat_m.shape)
        for index in np.flatnonzero(~((loss_db >= 0) & (loss_db <= -LEAST_GAIN_DB))):
            raise InputError(
                f"path_loss {law} gave {loss_db[index]:g} at {flat_m[index]:g} m; "
                f"a loss in dB is positive, not NaN, and at most {-LEAST_GAIN_DB}"
            )
        return loss_db.reshape(distance_m.shape)

    @property
    def field_shape(self) -> tuple[int, int]:
        """Of what `draw` gives."""
        return self.cells, self.shadowing.points if self.shadowing else 0

    def draw(self, key: int) -> Array:
        """An episode's shadowing, from a random stream of its own: one seed is still one traffic."""
        if self.shadowing is None:
            return np.zeros(self.field_shape)
        return self.shadowing.draw(np.random.default_rng([key, 0, 1]))

    def gain_db(self, position_m: Array, fields: Array, roads: RaggedBatch | None = None) -> Array:
        """(cells, V), with shadowing. The fields are one episode's, or on axis 1 those of each of the `roads`."""
        gain_db = self.mean_db(position_m)
        if self.shadowing is not None:
            episode = roads.row if roads is not None and fields.ndim == 3 else 0
            gain_db += self.shadowing.at_db(fields, episode, position_m)
        return gain_db

    def given_or_mean_db(self, given_db: ArrayLike | None, position_m: Array) -> Array:
        """(K,), in one cell and outside any episode: the user's gains, or else those of the mean channel."""
        if given_db is not None:
            return checked_gains_db(given_db, len(position_m))
        if self.shadowing is not None:
            raise InputError("shadowing_db is drawn for each episode, so give the vehicles' gain_db, as in its info")
        gain_db: Array = self.mean_db(position_m)[0]
        return gain_db
