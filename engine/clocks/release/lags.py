"""The publication lag of a series that has no vintages, and none in the config.

A lag that is too short lets a backtest use a value before it was public, so these err on the long side. Stored state
depends on them: a change needs a new value of `clock.default_lags`.
"""

from tickcast.engine.base.times import DAY, Period

_BY_MONTHS = {1: 45 * DAY, 3: 60 * DAY}
_SLOWER = 120 * DAY
_FLAT = 30 * DAY

# The monthly US series of FRED-MD, by the days after a month's end within which their report usually comes out.
_US_REPORTS = {
    # Market prices and rates, consumer sentiment, jobless claims, and the employment report.
    9: "FEDFUNDS CP3Mx TB3MS TB6MS GS1 GS5 GS10 AAA BAA COMPAPFFx TB3SMFFM TB6SMFFM T1YFFM T5YFFM T10YFFM AAAFFM "
    "BAAFFM TWEXAFEGSMTHx EXSZUSx EXJPUSx EXUSUKx EXCAUSx OILPRICEx VIXCLSx UMCSENTx CLAIMSx CLF16OV CE16OV UNRATE "
    "UEMPMEAN UEMPLT5 UEMP5TO14 UEMP15OV UEMP15T26 UEMP27OV PAYEMS USGOOD CES1021000001 USCONS MANEMP DMANEMP NDMANEMP "
    "SRVPRD USTPU USWTRADE USTRADE USFIRE USGOVT CES0600000007 AWOTMAN AWHMAN CES0600000008 CES2000000008 "
    "CES3000000008",
    # Industrial production, retail sales and housing starts.
    19: "INDPRO IPFPNSS IPFINAL IPCONGD IPDCONGD IPNCONGD IPBUSEQ IPMAT IPDMAT IPNMAT IPMANSICS IPB51222S IPFUELS "
    "CUMFNS RETAILx HOUST HOUSTNE HOUSTMW HOUSTS HOUSTW PERMIT PERMITNE PERMITMW PERMITS PERMITW",
    # Consumer and producer prices, durable goods, and money.
    28: "CPIAUCSL CPIAPPSL CPITRNSL CPIMEDSL CUSR0000SAC CUSR0000SAD CUSR0000SAS CPIULFSL CUSR0000SA0L2 CUSR0000SA0L5 "
    "WPSFD49207 WPSFD49502 WPSID61 WPSID62 PPICMM AMDMNOx ANDENOx AMDMUOx M1SL M2SL M2REAL BOGMBASE TOTRESNS NONBORRES",
    # Real sales, inventories and finance companies.
    70: "CMRMTSPLx BUSINVx ISRATIOx DTCOLNVHFNM DTCTHFNM",
}
_US_LAGS = {name: days * DAY for days, names in _US_REPORTS.items() for name in names.split()}


def cautious_lag(series: str, frequency: Period) -> int:
    """From the end of a value's period to its publication, in microseconds."""
    if frequency.months == 1 and series in _US_LAGS:
        return _US_LAGS[series]
    return _BY_MONTHS.get(frequency.months, _SLOWER) if frequency.months else frequency.length


def flat_lag(frequency: Period) -> int:
    """30 days, or the series' own step if that is shorter."""
    return min(frequency.length or _FLAT, _FLAT)
