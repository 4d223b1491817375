"""Six ways to learn from the scalp. Each is a loss added to the encoder's own."""

import copy

import torch
from torch import Tensor, nn

from implantc.core._face import log
from implantc.train._classifier import UNKNOWN
from implantc.train._loop import Loss, call_frozen
from implantc.train._recipes.dactrl.transfer.domains import Domains

_TEMPERATURE = 0.1
_CYCLE_WEIGHT = 10


class Method(nn.Module):
    """Holds the encoder, and any parts that only training needs."""

    def __init__(self, encoder: nn.Module, own_loss: Loss, domains: Domains) -> None:
        super().__init__()
        self.encoder = encoder
        self.own_loss = own_loss
        self.domains = domains
        self.features = domains.depth.values.shape[-1]
        with torch.no_grad():
            self.width = encoder(domains.depth.values[:2]).shape[-1]
        self.build()

    def build(self) -> None:
        """Add the method's own parts."""

    def loss(self, depth: Tensor, labels: Tensor) -> Tensor:
        scalp, scalp_labels = self.domains.scalp.draw(len(depth))
        return self.own_loss(depth, labels) + self.added(depth, labels, scalp, scalp_labels)

    def added(self, depth: Tensor, labels: Tensor, scalp: Tensor, scalp_labels: Tensor) -> Tensor:
        raise NotImplementedError


class CycleGan(Method):
    """Translates scalp features into depth features, and trains the encoder on those too."""

    def build(self) -> None:
        self.to_depth, self.to_scalp = _Translator(self.features), _Translator(self.features)
        self.depth_critic, self.scalp_critic = _dense(self.features, 1), _dense(self.features, 1)

    def added(self, depth: Tensor, labels: Tensor, scalp: Tensor, scalp_labels: Tensor) -> Tensor:
        as_depth, as_scalp = self.to_depth(scalp), self.to_scalp(depth)
        cycle = nn.functional.l1_loss(self.to_scalp(as_depth), scalp)
        cycle = cycle + nn.functional.l1_loss(self.to_depth(as_scalp), depth)
        contest = _contest(self.depth_critic, depth, as_depth)
        contest = contest + _contest(self.scalp_critic, scalp, as_scalp)
        return _CYCLE_WEIGHT * cycle + contest + self.own_loss(as_depth.detach(), scalp_labels)


class SupCon(Method):
    """Draws windows of one state together: within the scalp, within depth, and across the two."""

    def added(self, depth: Tensor, labels: Tensor, scalp: Tensor, scalp_labels: Tensor) -> Tensor:
        deep, shallow = self.encoder(torch.cat([depth, scalp])).chunk(2)
        return (
            contrast(deep, deep, _same_state(labels, labels))
            + contrast(shallow, shallow, _same_state(scalp_labels, scalp_labels))
            + contrast(deep, shallow, _same_state(labels, scalp_labels))
        )


class Paired(Method):
    """A second encoder takes the scalp, and the two learn to agree on the same moment."""

    def build(self) -> None:
        self.scalp_encoder = copy.deepcopy(self.encoder)
        if not len(self.domains.pairs):
            log.info(
                "No scalp recording is simultaneous with a depth one, so windows are paired by "
                "their labels."
            )

    def added(self, depth: Tensor, labels: Tensor, scalp: Tensor, scalp_labels: Tensor) -> Tensor:
        alike = _same_state(labels, scalp_labels)
        pairs = self.domains.pairs
        if len(pairs):
            rows, scalp_rows = pairs[torch.randint(len(pairs), (len(depth),))].T
            depth, scalp = self.domains.depth.values[rows], self.domains.scalp.values[scalp_rows]
            alike = rows[:, None] == rows
        deep, shallow = self.encoder(depth), self.scalp_encoder(scalp)
        return (contrast(deep, shallow, alike) + contrast(shallow, deep, alike.T)) / 2


class Dann(Method):
    """A critic tells the domains apart, and the encoder gets its gradient reversed."""

    def build(self) -> None:
        self.critic = _dense(self.width, 1)

    def added(self, depth: Tensor, labels: Tensor, scalp: Tensor, scalp_labels: Tensor) -> Tensor:
        guesses = self.critic(reverse_gradient(self.encoder(torch.cat([depth, scalp]))))[:, 0]
        is_scalp = (torch.arange(len(guesses)) >= len(depth)).float()
        mistakes = nn.functional.binary_cross_entropy_with_logits(guesses, is_scalp)
        return mistakes + self.own_loss(scalp, scalp_labels)


class Coral(Method):
    """Brings the covariances of the two domains' embeddings together."""

    def added(self, depth: Tensor, labels: Tensor, scalp: Tensor, scalp_labels: Tensor) -> Tensor:
        deep, shallow = self.encoder(torch.cat([depth, scalp])).chunk(2)
        return covariance_distance(deep, shallow) + self.own_loss(scalp, scalp_labels)


class SimClr(Method):
    """Two noisy views of a window, from either domain, must find each other."""

    def build(self) -> None:
        self.projection = _dense(self.width, self.width)

    def added(self, depth: Tensor, labels: Tensor, scalp: Tensor, scalp_labels: Tensor) -> Tensor:
        half = (len(depth) + 1) // 2
        views = torch.cat([depth[:half], scalp[:half]]).repeat(2, 1, 1)
        kept = torch.rand(len(views), 1, self.features) > 0.1
        found = self.projection(self.encoder(views * kept + 0.2 * torch.randn_like(views)))
        origins = torch.arange(2 * half).repeat(2)
        return contrast(found, found, origins[:, None] == origins)


METHODS: dict[str, type[Method]] = {
    "cyclegan": CycleGan,
    "supcon": SupCon,
    "paired": Paired,
    "dann": Dann,
    "coral": Coral,
    "simclr": SimClr,
}


def contrast(anchors: Tensor, others: Tensor, alike: Tensor) -> Tensor:
    """How badly each anchor picks out, by cosine, the others that are `alike`; never itself."""
    unit = nn.functional.normalize
    similarity = unit(anchors) @ unit(others).T / _TEMPERATURE
    if anchors is others:
        itself = torch.eye(len(anchors), dtype=torch.bool)
        similarity, alike = similarity.masked_fill(itself, -1e4), alike & ~itself
    counts = alike.sum(dim=1)
    each = -(similarity.log_softmax(dim=1) * alike).sum(dim=1) / counts.clamp(min=1)
    return each.sum() / (counts > 0).sum().clamp(min=1)


def covariance_distance(first: Tensor, second: Tensor) -> Tensor:
    difference = torch.cov(first.T, correction=0) - torch.cov(second.T, correction=0)
    return difference.square().mean()


def reverse_gradient(values: Tensor) -> Tensor:
    return 2 * values.detach() - values


def _same_state(first: Tensor, second: Tensor) -> Tensor:
    """By the labels of the last steps."""
    return (first[:, -1:] == second[:, -1]) & (second[:, -1] != UNKNOWN)


def _contest(critic: nn.Module, real: Tensor, made: Tensor) -> Tensor:
    """A least-squares GAN's two losses, each of which reaches only its own player."""
    judging: Tensor = (critic(real) - 1).square().mean() + critic(made.detach()).square().mean()
    return judging / 2 + (call_frozen(critic, made) - 1).square().mean()


def _dense(inputs: int, outputs: int) -> nn.Sequential:
    return nn.Sequential(nn.Linear(inputs, 64), nn.LeakyReLU(0.2), nn.Linear(64, outputs))


class _Translator(nn.Module):
    """Changes one window's features at a time, and starts near no change."""

    def __init__(self, features: int) -> None:
        super().__init__()
        self.change = _dense(features, features)

    def forward(self, values: Tensor) -> Tensor:
        changed: Tensor = values + self.change(values)
        return changed
