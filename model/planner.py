"""What a method needs from the networks before it decides."""

from dataclasses import replace

from edgetwin.model.policy import Policy, ShippedProposals
from edgetwin.model.settings import NEWEST
from edgetwin.model.warmup import load_timed_kernels
from edgetwin.solver.methods import OwnMethod, Request


def prepared(method: str | OwnMethod, request: Request, policy: Policy | None = None) -> Request:
    """With the shipped start of `hedged`, and the policy's proposal unless the request has it already.

    Kernels are loaded now, before any clock runs.
    """
    load_timed_kernels(method, request.problem)
    request = replace(request, pretrained=ShippedProposals(getattr(request.scenario, "pretrained_version", NEWEST)).one)
    if policy is None:
        return request
    association = request.proposal
    if association is None:
        association = policy.decide_one(request.snapshot, request.problem, request.serving)
    channel = policy._with_channels(request.problem, association).channel
    return replace(request, proposal=association, proposal_channel=channel)
