"""The parameters of the chapter your_grid."""

from pathlib import Path
from typing import Literal, Self, TypeAlias

from pydantic import Field, ValidationInfo, field_validator, model_validator

import papers
from papers.errors import InputError
from papers.estimators.methods import METHODS
from papers.lab.settings import ChapterSettings
from papers.quiet import ignoring

SAMPLE_NETWORK = "case_ieee30"
MethodName: TypeAlias = Literal[tuple(METHODS)]  # type: ignore[valid-type]


class Settings(ChapterSettings):
    chapter = "your_grid"
    most_trials = 300

    # Unlike those of the other chapters, this network needs no power flow if it has readings.
    network: str = Field(SAMPLE_NETWORK, description="a pandapower case name, or a network file")
    readings: str | None = Field(
        None, description="a CSV or xlsx file; None takes the sample or the network's"
    )
    method: MethodName = Field("robust", description="the estimator")
    error_size: float = Field(
        10.0, gt=0, le=1e100, description="the error planted in the drill, in standard deviations"
    )

    @field_validator("network", "readings")
    @classmethod
    def _can_be_read(cls, source: str | None, info: ValidationInfo) -> str | None:
        if source is None or source == cls.model_fields[str(info.field_name)].default:
            return source
        reader = papers.read_network if info.field_name == "network" else papers.read_readings
        with ignoring():  # The chapter shows them.
            reader(source)
        # The record of the run must hold in any working folder.
        return str(Path(source).absolute()) if Path(source).exists() else source

    @model_validator(mode="after")
    def _has_readings(self) -> Self:
        if self.readings or self.network == SAMPLE_NETWORK:
            return self
        with ignoring():
            net = papers.read_network(self.network)
            try:
                if not len(net.measurement):
                    papers.simulate_readings(net)
            except InputError as error:
                raise ValueError(f"set readings, since none can be simulated: {error}") from None
        return self
