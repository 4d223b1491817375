"""Most recordings label only their seizures, which imply the post-ictal time that follows."""

import math
from collections.abc import Sequence

from implantc.core._face import log
from implantc.recordings._types import Event

POSTICTAL = "post-ictal"
_POSTICTAL_S = 60
# Less would only be what is left over where a clip was cut at the seizure's end.
_SHORTEST_S = 2.5


def events_labelled(events: Sequence[Event], label: str, seconds: float = math.inf) -> list[Event]:
    """Unless it is labelled, "post-ictal" is the minute after each seizure.

    That minute ends early at the next seizure, or at the recording's length, `seconds`.
    """
    found = [event for event in events if event.label == label]
    if found or label != POSTICTAL:
        return found
    seizures = events_labelled(events, "seizure")
    for seizure in seizures:
        later = [other.onset_s for other in seizures if other.end_s > seizure.end_s]
        end_s = min(seizure.end_s + _POSTICTAL_S, seconds, *later)
        if end_s - seizure.end_s >= _SHORTEST_S:
            found.append(Event(seizure.end_s, end_s - seizure.end_s, label))
    if found:
        log.info(
            f"Where a recording has no '{POSTICTAL}' label, the minute after each seizure counts "
            "as one."
        )
    return found
