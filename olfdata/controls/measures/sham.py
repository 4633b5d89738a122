"""The same analysis at times when nothing was presented."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from olfdata.controls.measures.session import Session
from olfdata.core.errors import InputError
from olfdata.core.kinds import coords_along, source_of
from olfdata.core.labels import as_labels
from olfdata.signals.timing.placement import cut_dimension
from olfdata.signals.trials.reduction import reduce_recording

_FEWEST_ONSETS = 4
SHAM_REPEATS, _MOST_SHAM_STIMULI = 6, 40


def sham_session(session: Session, rng: np.random.Generator) -> Session | None:
    """Give each trial a twin whose spans hold no stimulus; None if there is no room for them.

    A twin lies just before its own trial, where the last response has had longest to fade. Trials
    without room there are dealt the other free places, a stimulus at a time.
    """
    onset_s, cut, owner = _free_places(session)
    trial, spare = owner.astype(np.int64), np.flatnonzero(owner < 0)
    lacking = np.setdiff1d(np.arange(len(session.cut)), trial)
    lacking = lacking[np.argsort(session.stimulus[lacking], kind="stable")][: len(spare)]
    trial[rng.permutation(spare[: len(lacking)])] = lacking
    used = np.flatnonzero(trial >= 0)
    if len(used) < _FEWEST_ONSETS:
        return None
    used = used[np.lexsort((onset_s[used], cut[used]))]
    return replace(
        session,
        onset_s=onset_s[used],
        cut=cut[used].astype(np.int64),
        stimulus=session.stimulus[trial[used]],
        duration_s=session.duration_s[trial[used]],
    )


def sham_table(session: Session) -> pd.DataFrame:
    """Spread rounds of made-up stimuli over a continuous recording that has no true ones."""
    (first, last), (start, stop) = session.span_s, session.extent_s
    start, stop = start + session.frame_s, stop - session.frame_s
    # A span's length is left free after each, so that one transient seldom reaches two.
    room = int((stop - start) / (2 * (last - first)))
    if room < SHAM_REPEATS:
        raise InputError(
            f"{source_of(session.recording)} lasts {stop - start:.3g} s, too short for "
            f"{SHAM_REPEATS} sham trials with pauses. Shorten `baseline_s=` and `window_s=` or, if "
            "it has stimuli, give `stimulus_table=`."
        )
    rounds = np.tile(np.arange(min(room // SHAM_REPEATS, _MOST_SHAM_STIMULI)), (SHAM_REPEATS, 1))
    shown = np.random.default_rng(0).permuted(rounds, axis=1).ravel()
    onsets = np.linspace(start - first, stop - last, len(shown))
    return pd.DataFrame({"onset_s": onsets, "stimulus": [f"sham {n + 1}" for n in shown]})


def onsets_of(session: Session) -> pd.DataFrame:
    """Return a session's onsets as a table that places each in its sweep or trial."""
    table = pd.DataFrame({"onset_s": session.onset_s})
    if not session.continuous:
        names = session.recording[cut_dimension(session.recording)].values
        table["trial"] = as_labels(names)[session.cut]
    return table


def responses_of(session: Session) -> xr.Dataset | None:
    """Measure a session's responses, or return None if none of its trials was recorded."""
    try:
        responses = reduce_recording(session.recording, onsets_of(session), session.how)
    except InputError:
        return None
    if responses["response"].isnull().all():
        return None
    responses = responses.drop_vars(list(coords_along(responses, "trial")))
    return responses.assign_coords(stimulus=("trial", session.stimulus))


def _free_places(session: Session) -> np.ndarray:
    """Return the onset, cut and following trial (or -1) of each place, the latest first."""
    (first, last), (start, stop) = session.span_s, session.extent_s
    window = session.how.window_s
    begins = session.onset_s + min(window[0], 0) - session.frame_s
    ends = session.onset_s + np.maximum(window[1], session.duration_s)
    places = []
    for cut in np.unique(session.cut):
        trials = np.flatnonzero(session.cut == cut)
        opens = np.maximum.accumulate(np.append(start, ends[trials]))
        closes = np.minimum(np.append(begins[trials], stop), stop)
        counts = np.floor((closes - opens) / (last - first) + 1e-9).clip(0, len(session.cut))
        for close, count, trial in zip(closes, counts, [*trials, -1], strict=True):
            places += [
                (rank, close - last - rank * (last - first), cut, -1 if rank else trial)
                for rank in range(int(count))
            ]
    return np.array(sorted(places), dtype=float).reshape(-1, 4).T[1:]
