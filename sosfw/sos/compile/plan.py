"""What the pipeline is given: a model, and every choice that its steps need."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from sosfw.cones import Cone
from sosfw.sos.certificates.putinar import Putinar
from sosfw.sos.certificates.reduction import Selection
from sosfw.sos.certificates.template import CertificateForm
from sosfw.sos.compile.cache import TemplateCache
from sosfw.sos.compile.coordinates import Coordinates
from sosfw.sos.model import Model

Partitions = Mapping[tuple[int, int], Cone]  # by constraint and Gram matrix


@dataclass(frozen=True, eq=False)
class Plan:
    """A model, and how to turn it into a conic problem.

    Attributes:
        form: Which terms the certificate has.
        selection: The part of the one constraint's bases to use, or None for all.
        partitions: The partitions that are ours to choose. One left out is contiguous.
        cache: The templates of earlier instances of this model, which may serve again.
    """

    model: Model
    coordinates: Coordinates
    form: CertificateForm = Putinar()
    selection: Selection | None = None
    partitions: Partitions = field(default_factory=dict)
    cache: TemplateCache | None = None
