"""What a method needs from the networks before it decides."""

from dataclasses import replace

from edgetwin.model.policy import Policy, pretrained_proposal
from edgetwin.model.warmup import load_timed_kernels
from edgetwin.solver.methods import OwnMethod, Request


def prepared(method: str | OwnMethod, request: Request, policy: Policy | None = None) -> Request:
    """With the policy's proposal and the shipped start of `hedged`. Kernels are loaded now, before any clock runs."""
    load_timed_kernels(method, request.problem)
    proposal = policy.decide_one(request.snapshot, request.problem, request.serving) if policy else request.proposal
    return replace(request, proposal=proposal, pretrained=pretrained_proposal)
