"""The rank analysis RPC and its page."""

from dataclasses import replace
from typing import Any

from stagewise.engine import rank
from stagewise.service import examples
from stagewise.service.api.registry import expose
from stagewise.service.families.rank import fields
from stagewise.service.families.rank.path_chart import path_and_bounds
from stagewise.service.pages import tools
from stagewise.service.pages.forms import Field

_EXAMPLE = ("1.2 3.4\n2.9 5.1", "0.7 2.2 4.0\n4.4 6.3 3.8", "", "", "")


def _listed_stages(typed: dict[str, Any]) -> dict[str, Any]:
    stages = [typed.pop(f"stages[{index}]", {}) for index in range(len(_EXAMPLE))]
    while len(stages) > 1 and not stages[-1]:
        stages.pop()
    return {**typed, "stages": stages}


expose("InferRank", rank.infer)

for _stages in (1, 2):
    examples.warm_with(
        "InferRank",
        {
            "design": {"stages": [{"n": [1, 1], "futility": 0}, {"n": [2, 2], "futility": 3}]},
            "stages": [{"arms": [{"values": [1]}, {"values": [2]}]}] * _stages,
        },
    )

tools.register(
    tools.Tool(
        area="analysis",
        slug="rank",
        group=fields.GROUP,
        rank=20,
        title="Analyse a rank trial",
        summary="The decision, with conditional power before a stop, and the p-value and shift after it.",
        rpc="InferRank",
        action="Analyse",
        template="rank/infer.html",
        fields=(
            *fields.design("2/2 2\n5/5 20"),
            *(
                Field(
                    f"stages[{index}].arms",
                    f"Stage {index + 1} values",
                    example,
                    ("One arm a line, control first.", "New subjects only. Empty: not reached.")[min(index, 1)],
                    kind="lists",
                    columns=("values",),
                    section="Later stages" if index > 1 else "",
                )
                for index, example in enumerate(_EXAMPLE)
            ),
            Field("confidenceLevel", "Confidence level", "0.95", "Two-sided."),
            *(
                replace(item, section="An alternative for conditional power")
                for item in fields.alternative(means="", sd="")
            ),
        ),
        reshape=_listed_stages,
        extras=lambda result: {"path": path_and_bounds(result.request.design, result.statistics)},
    )
)
