"""The names that columns go by, for each meaning."""

import re

from nigjax._tables import spans
from nigjax._tables.names import Vocabulary, normalise, words_of

BY_CONTENT = 50  # the rank of a column that its name alone does not give away
_CONTRACT_SIZE = re.compile(
    r"^(?!.*\b(fx|currency|margin|risk|strike|tick)\b).*\bmult(iplier)?\b|"
    r"\b(cont(ract)?|lot) (size|sz|units?)\b|\b(shares|units|size|qty) (per )?(contract|lot)$"
)
SIZES = ("quantity", "long", "short")
_SPANS = ("hours", "weeks", "months", "tradingdays", "businessdays", "calendardays")
QUOTED = ("bid", "ask", "price", "implied_volatility", "bid_volatility", "ask_volatility")

# Normalised names, best first.
QUOTE_NAMES = {
    "strike": "strike strikeprice strikes exerciseprice strikepx strk strkpric strikepr stkprc k "
    "exercise basispreis ausubungspreis gridlevel",
    "expiry": "expiry expiration expirationdate expirydate exdate expdate expiredate expirdate "
    "expirydt xprydt expires exp maturitydate expirationtimestamp expirationtime expirytime "
    "optionexpiration optionexpiry optionexpirationdate verfall",
    "moneyness": "moneyness strikepct strikepercent relativestrike forwardmoneyness",
    "maturity": "maturity timetomaturity timetoexpiry timetoexpiration yearstoexpiry "
    "yearstomaturity maturityyears yearfraction years ttm tte tau texp tenor t",
    "days": "days dte daystoexpiry daystoexpiration daystomaturity daystoexp maturitydays dtm",
    "type": "optiontype cpflag callput putcall callorput putorcall cp pc opttype optiontyp optntp "
    "right optionright putcallflag callputflag contracttype type kind side flag typ",
    "is_call": "iscall",
    "bid": "bid bestbid bidprice bestbidprice bidpx bideod closebid bid1545 pxbid",
    "ask": "ask offer bestask bestoffer askprice bestaskprice offerprice askpx askeod closeask "
    "ask1545 pxask",
    "price": "mid midprice midpoint price optionprice marketprice premium mark markprice settle "
    "settleprice settlementprice settlepr close closeprice last lastprice lastsale ltp "
    "lasttradeprice pxlast value",
    "implied_volatility": "impliedvolatility impliedvol implvolatility implvol impvol iv midiv "
    "markiv ivol volatility marketvol sigma",
    "bid_volatility": "bidiv ivbid bidvol bidvolatility bidimpliedvolatility",
    "ask_volatility": "askiv ivask askvol askvolatility askimpliedvolatility",
    "quote_date": "quotedate quotedatetime valuationdate asofdate asof datadate pricingdate date "
    "tradedate traddt snapshotdate quotetime quoteunixtime timestamp datetime "
    "regularmarkettime quotetimeinlong lastupdatedate updatedate businessdate cobdate",
    "time_of_day": "time",
    "spot": "spot spotprice estimateddeliveryprice indexprice underlyinglast underlyingprice "
    "underlyingclose underlyingvalue underlyingmid underlyingspot activeunderlyingprice "
    "activeunderlyingprice1545 undrlygpric undprice stockprice stkpx spindx indexlevel "
    "regularmarketprice currentprice s0 s",
    "forward": "forward forwardprice fwd fwdprice futuresprice futureprice f",
    "rate": "rate riskfreerate interestrate zerorate financerate financingrate fundingrate "
    "discountrate intrate riskfree rfr rf r",
    "dividend": "dividend dividendyield divyield dividendrate div q",
    "discount": "discount discountfactor df",
    "underlying": "underlying underlyingsymbol underlyingticker ticker tckrsymb actsymbol "
    "basecurrency secid",
    "root": "root rootsymbol tradingclass",
    "symbol": "contractsymbol optionsymbol occsymbol instrumentname contractname optionroot "
    "instrument contract contractid option optionalias instid symbol name",
    "settlement": "amsettlement amsettled settlementtype settlement settlementtime",
    "underlying_settlement": "amsetflag",
    "is_adjusted": "ssflag nonstandard isadjusted",
    "is_index": "indexflag isindex",
    "volume": "volume totalvolume tradedvolume volumetraded tradevolume totaltradedvolume "
    "ttltradgvol tradedqty contracts noofcontracts",
    "open_interest": "openinterest openint oi opnintrst",
    "last_trade": "lasttradetime lasttradedate lasttradedatetime lasttradetimestamp "
    "lasttradedtime tradetimeinlong",
    "style": "exercisestyle exercisetype style optionstyle",
}

PATH_NAMES = {
    "dates": "dates monitoringdates observationdates exercisedates fixingdates averagingdates "
    "numberofdates monitoring observations schedule calldates autocalldates",
    "barrier": "barrier barrierlevel barrierprice",
    "lower_barrier": "lowerbarrier downbarrier",
    "upper_barrier": "upperbarrier upbarrier",
    "knock_in": "knockin barriertype knocktype knock inout",
    "rebate": "rebate",
    "geometric": "geometric averagetype averagingtype averaging",
    "include_spot": "includespot",
    "fixings": "fixings pastfixings fixingssofar",
    "average": "averagesofar runningaverage pastaverage average",
    "extreme": "extreme extremesofar runningextreme extremum",
    "variance": "variance variancesofar realizedvariance realisedvariance accruedvariance "
    "realizedvar realisedvar",
    "realized_volatility": "realizedvolatility realisedvolatility realizedvol realisedvol",
    "last_fixing": "lastfixing previousfixing priorfixing",
    "annualization": "annualization annualisation annualizationfactor annualisationfactor",
    "no_touch": "notouch",
    "coupon": "coupon couponperperiod periodcoupon",
    "knock_in_level": "knockinlevel knockinbarrier kilevel kibarrier protectionbarrier",
    "knock_in_dates": "knockindates knockinmonitoring",
    "knocked_in": "knockedin",
    "periods": "periods pastperiods periodssofar",
}
_SHARED = "strike moneyness maturity days expiry type is_call spot rate dividend root"
_SHARED += " settlement style"
BOOK_NAMES = {meaning: QUOTE_NAMES[meaning] for meaning in _SHARED.split()} | {
    "underlying": QUOTE_NAMES["underlying"].replace(
        "basecurrency", "underlyingname underlier undl"
    ),
    "symbol": f"{QUOTE_NAMES['symbol']} symbolcusip symbolticker tradingsymbol",
    "quantity": "quantity qty netquantity netqty signedquantity positionquantity positionqty "
    "contracts numberofcontracts noofcontracts lots netposition position pos positionsize units "
    "size holding shares anzahl quantite",
    "long": "longquantity longqty quantitylong qtylong longposition longpos long longs",
    "short": "shortquantity shortqty quantityshort qtyshort shortposition shortpos short shorts",
    "multiplier": "multiplier contractmultiplier mult contractsize lotsize pointvalue marketlot "
    "unitoftrading tradingunit valuefactor multiplikator kontraktgrosse",
    "description": "description securitydescription instrumentdescription symboldescription "
    "contractdescription securityname longname desc bezeichnung",
    "mark": "mark markprice marketprice currentprice lastprice last ltp closeprice",
    "direction": "buysell longshort direction bs ls action positiontype",
    "payoff": "payoff payofftype",
    "product": "product producttype instrumenttype",
    "asset": "assetclass assetcategory assettype securitytype sectype instrumentclass",
    "currency": "currency ccy currencyprimary currencycode tradingcurrency",
    "alpha": "alpha nigalpha α",
    "beta": "beta nigbeta β",
    "delta": "nigdelta delta δ",
    "power": "power exponent",
    "trigger": "trigger autocalltrigger autocalllevel autocallbarrier",
    "lower": "lower",
    "upper": "upper cap",
    "inside": "inside",
    **PATH_NAMES,
}


def size_meaning(name: str) -> tuple[str, int] | None:
    """Recognise a contract's size under a heading like `OPT_CONT_SIZE` or `Shares per lot`."""
    return ("multiplier", BY_CONTENT) if _CONTRACT_SIZE.search(" ".join(words_of(name))) else None


def span_meaning(name: str, vocabulary: Vocabulary) -> tuple[str, int] | None:
    """For a heading like `tenor_months`, or `Weeks to expiry`."""
    if not spans.units_a_year(name):
        return None
    rest = normalise(spans.without_span_unit(name))
    found = vocabulary.look_up(rest.removeprefix("to"))
    is_span = found[0] in ("maturity", "expiry") if found else normalise(name) in _SPANS
    return ("maturity", BY_CONTENT) if is_span else None
