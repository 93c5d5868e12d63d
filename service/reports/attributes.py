"""What was learnt from context and from the attributes of arms."""

from collections import Counter
from typing import Literal

from typing_extensions import TypedDict

from gbcore.attributes import ContextSummary, Finding, Value
from gbcore.insight.attribute_effects import summarise
from service.reports import feedback_checks
from service.writing.batch import Batch


class Leader(TypedDict):
    """The best single arm for the visitors with a `value`, or with a number in a range."""

    value: Value | None
    low: float | None
    high: float | None
    share: float
    arm: str
    rate: float


class VisitorAttribute(TypedDict):
    name: str
    kind: Literal["text", "number"]
    effect: Finding
    too_many_values: bool
    values: list[Leader]


class ArmAttribute(TypedDict):
    name: str
    matters: bool


class AttributeReport(TypedDict):
    attributes: list[VisitorAttribute]
    pairs: list[list[str]]
    arm_attributes: list[ArmAttribute]


def report(batch: Batch) -> AttributeReport:
    summary, arms = summarise(batch.learner), batch.learner.arms.names
    return {
        "attributes": [
            {
                "name": name,
                "kind": kind,
                "effect": effect,
                "too_many_values": too_many_values,
                "values": [
                    Leader(value=value, low=low, high=high, share=share, arm=arms[arm], rate=rate)
                    for value, low, high, share, arm, rate in leaders
                ],
            }
            for name, kind, effect, too_many_values, leaders in summary.attributes
        ],
        "pairs": summary.pairs,
        "arm_attributes": [
            {"name": name, "matters": matters} for name, matters in summary.arm_attributes.items()
        ],
    }


def findings(summary: ContextSummary) -> list[feedback_checks.Finding]:
    found = [
        feedback_checks.Finding(
            code="too_many_values",
            message=f"The attribute {each.name!r} has too many different values to learn from. "
            "Only its most frequent ones are told apart.",
            cure="If it is an id or a URL, leave it out of `context`, or send a coarser value, "
            "such as the URL's host. If it is a quantity, send it as a number and not as text.",
        )
        for each in summary.attributes
        if each.too_many_values
    ]
    kinds = Counter(each.name for each in summary.attributes)
    found += [
        feedback_checks.Finding(
            code="mixed_types",
            message=f"The attribute {name!r} comes both as a number and as text or a boolean. "
            "What is learnt from one is not used for the other.",
            cure='Send it as the same type everywhere: 41 and not "41". In a query, digits '
            "without a leading zero are a number, so send codes in the body of a POST.",
        )
        for name, count in kinds.items()
        if count > 1
    ]
    if summary.crowded:
        found.append(
            feedback_checks.Finding(
                code="too_many_attributes",
                message="Requests use more different attribute names than can be followed. The "
                "rarest are ignored, unless they were found to matter.",
                cure='Keep the names fixed and put what varies in the value: send {"tag": "sale"} '
                'and not {"tag_sale": true}.',
            )
        )
    return found
