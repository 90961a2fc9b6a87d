"""Draw policy.png: the picture that `tadist report` shows for example:tandem,capacity=100."""

from dataclasses import replace
from pathlib import Path

import tadist
from tadist._report.pictures import policy_pictures
from tadist._report.policy import view_of_model
from tadist._report.style import styled

SPEEDS = ["both slow", "first fast", "second fast", "both fast"]

result = tadist.solve("example:tandem,capacity=100", stationary=True)
view = replace(view_of_model(result.model, result.action_index), share=result.stationary)
view = replace(view, coordinates=view.coordinates.rename_columns(["first queue", "second queue"]))
with styled():
    ((_, figure),) = policy_pictures(view)
    for text in figure.legends[0].get_texts():
        text.set_text(SPEEDS[int(text.get_text())])
    figure.savefig(Path(__file__).with_name("policy.png"), dpi=110)
