"""The names of a case's columns, as MATPOWER's ``idx_bus`` and its kin define them."""

from papers.arrays import Code


class Bus(Code):
    """Like all these, it counts from 0."""

    BUS_I, BUS_TYPE, PD, QD, GS, BS, BUS_AREA, VM, VA, BASE_KV, ZONE, VMAX, VMIN = range(13)
    LAM_P, LAM_Q, MU_VMAX, MU_VMIN = range(13, 17)


class Gen(Code):
    """The members stand in the order of the results of ``idx_gen``."""

    GEN_BUS, PG, QG, QMAX, QMIN, VG, MBASE, GEN_STATUS, PMAX, PMIN = range(10)
    MU_PMAX, MU_PMIN, MU_QMAX, MU_QMIN = range(21, 25)
    PC1, PC2, QC1MIN, QC1MAX, QC2MIN, QC2MAX = range(10, 16)
    RAMP_AGC, RAMP_10, RAMP_30, RAMP_Q, APF = range(16, 21)


class Branch(Code):
    """The members stand in the order of the results of ``idx_brch``."""

    F_BUS, T_BUS, BR_R, BR_X, BR_B, RATE_A, RATE_B, RATE_C, TAP, SHIFT, BR_STATUS = range(11)
    PF, QF, PT, QT, MU_SF, MU_ST = range(13, 19)
    ANGMIN, ANGMAX = 11, 12
    MU_ANGMIN, MU_ANGMAX = 19, 20


class DcLine(Code):
    F_BUS, T_BUS, BR_STATUS, PF, PT, QF, QT, VF, VT, PMIN, PMAX = range(11)
    QMINF, QMAXF, QMINT, QMAXT, LOSS0, LOSS1 = range(11, 17)


class Cost(Code):
    MODEL, STARTUP, SHUTDOWN, NCOST, COST = range(5)


class BusType(Code):
    PQ, PV, REF, NONE = range(1, 5)
