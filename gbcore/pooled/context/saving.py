"""The regression and its vocabulary as JSON, and back."""

from typing import Any

from gbcore.pooled.context.arm_table import ARRAYS, ArmTable
from gbcore.pooled.context.fitting import Effects
from gbcore.pooled.context.regression import Regression
from gbcore.pooled.context.terms import Shape, Term
from gbcore.pooled.context.vocabulary import Attribute, Vocabulary
from gbcore.saved_state import packed, unpacked

MODEL, ATTRIBUTES = "context model", "context attributes"


def saved_vocabulary(vocabulary: Vocabulary) -> list[Any]:
    return [each and vars(each) for each in vocabulary.attributes]


def restored_vocabulary(value: list[Any]) -> Vocabulary:
    return Vocabulary([each and Attribute(**each) for each in value])


def saved_fit(arms: ArmTable, regression: Regression) -> dict[str, Any]:
    return {
        "arms": {name: packed(getattr(arms, name)) for name in ARRAYS},
        "arms_in_use": arms.in_use,
        "next_serial": arms.next_serial,
        "arm_attributes": arms.names,
        "terms": [[*term, *shape] for term, shape in regression.shapes.items()],
        "effects": [packed(table) for table in regression.effects],
        "tiers": regression.tiers,
        "scales": packed(regression.scales),
        "log_likelihoods": packed(regression.log_likelihoods),
        "pairs_tried": regression.pairs_tried,
    }


def restored_fit(value: dict[str, Any], vocabulary: Vocabulary) -> tuple[ArmTable, Regression]:
    arms, regression = ArmTable(value["arms_in_use"]), Regression(0)
    for name in ARRAYS:
        setattr(arms, name, unpacked(value["arms"][name]))
    arms.next_serial, arms.names = value["next_serial"], list(map(tuple, value["arm_attributes"]))
    regression.shapes = {Term(*row[:3]): Shape(*row[3:]) for row in value["terms"]}
    regression.effects = Effects(*map(unpacked, value["effects"]))
    regression.tiers = list(map(tuple, value["tiers"]))
    regression.pairs_tried = value["pairs_tried"]
    regression.scales = unpacked(value["scales"])
    regression.log_likelihoods = unpacked(value["log_likelihoods"])
    # Compiled code does not check its bounds.
    shape = sum(first * second for first, second in regression.shapes.values()), len(arms.serials)
    if any(table.shape != shape for table in regression.effects) or not all(
        term.place < len(vocabulary.attributes) for term in regression.shapes
    ):
        raise ValueError("the learner's stored state is damaged")
    return arms, regression
