//! What people call columns, and the words in them.

/// Each meaning of a column with its other names, the surest first. A meaning is a field of a request,
/// or something that a file says beside the fields. The words of a name may come in any order, or
/// shortened as in [`SHORT_FORMS`]. A name with a star matches any header that has that word.
pub const NAMES: &[(&str, &str)] = &[
    // Options.
    (
        "strike",
        "k strikes strike_price strike_px exercise_price strike_rate option_strike strike_level strike_pr",
    ),
    ("strike_offset", "relative_strike offset"),
    (
        "volatility",
        "iv implied_volatility implied_vol imp_vol impl_vol ivol black_vol mid_vol mid_iv ivm mark_iv \
         market_volatility market_vol market_iv iv_last settlement_iv vol vols volatilities sigma σ",
    ),
    ("bid_volatility", "bid_iv ivb"),
    ("ask_volatility", "ask_iv iva"),
    ("normal_volatility", "normal_vol nvol bpvol volatility implied_volatility implied_vol iv vol"),
    (
        "expiry",
        "maturity expiration expiry_date expiration_date maturity_date exp_date exdate expiries \
         maturities expires exp option_expiry expiry_timestamp expiry_unix expiry_time time_to_expiry \
         time_to_maturity days_to_expiry days_to_maturity days_to_expiration ttm tte dte t tenor term \
         days weeks months years time",
    ),
    (
        "option",
        "cp pc call_put put_call call_or_put option_type opt_type cp_flag call_put_flag \
         call_put_indicator right option_right contract_type",
    ),
    (
        "price",
        "premium option_price market_price mid mid_price midpoint mark mark_price settle settlement settlement_price px last last_price \
         last_sale last_trade last_trade_price last_traded_price ltp close close_price",
    ),
    ("bid", "bid_price bid_px bid_eod"),
    ("ask", "ask_price ask_px offer ask_eod"),
    ("exercise", "exercise_style style exercise_type option_style amer_euro american_european"),
    (
        "contract",
        "contract_symbol option_symbol instrument_name contract_name osi_symbol occ_symbol \
         option_ticker instrument instrument_id symbol ticker",
    ),
    (
        "underlying_price",
        "spot spot_price underlying_last underlying_spot underlying_value underlying_close \
         underlying_mid stock_price share_price index_price index_level spot_ref s s0 underlying stk_px",
    ),
    ("forward", "forward_price futures_price future_price"),
    ("volume", "total_volume traded_volume"),
    ("open_interest", "oi"),
    // Trades.
    (
        "id",
        "trade_id quote_id deal_id trade_ref trade_number deal_number ref reference label trade deal name",
    ),
    (
        "type",
        "trade_type product product_type payoff instrument instrument_type deal_type payoff_type structure kind",
    ),
    (
        "quantity",
        "qty position units size contracts lots pos net_position shares number_of_contracts number_of_options number_of_shares volume *quantity",
    ),
    ("multiplier", "mult contract_multiplier contract_size lot_size"),
    ("buy_sell", "bs side long_short ls direction way action buy_or_sell buy_sell_flag sign"),
    (
        "side",
        "pay_receive pay_or_receive payer_receiver pay_receive_fixed fixed_side fixed_leg direction pr",
    ),
    (
        "notional",
        "nominal principal notional_amount nominal_amount face_value current_notional amount",
    ),
    ("fixed_rate", "fixed_coupon coupon coupon_rate fixed_leg_rate swap_rate fixed rate strike"),
    (
        "start",
        "start_date effective effective_date value_date forward_start strike_date issue_date",
    ),
    (
        "maturity",
        "maturity_date end_date termination_date end expiry expiration expiry_date t tenor term swap_tenor",
    ),
    (
        "frequency",
        "fixed_frequency observation_frequency call_frequency autocall_frequency payment_frequency pay_frequency coupon_frequency fixed_leg_frequency \
         fixed_payment_frequency fixed_pay_frequency fixed_leg_payment_frequency payments_per_year",
    ),
    (
        "index",
        "floating_index floating_rate_index rate_index reference_rate floating_rate_option benchmark floating_rate",
    ),
    ("exercise_dates", "exercise_date exercise_times option_expiry expiry expiry_date"),
    (
        "underlying",
        "ticker symbol asset currency_pair pair underlying_name underlying_symbol underlying_ticker stock",
    ),
    ("current_fixing", "last_fixing fixing last_reset"),
    (
        "barrier",
        "barrier_level knock_out_level knock_in_level ko_level ki_level *barrier *knockout",
    ),
    (
        "asset",
        "underlying ticker symbol underlying_symbol underlying_ticker root currency_pair underlying_name tckr_symb stock",
    ),
    ("counterparty", "client customer cp_name *counterparty *counterparties"),
    ("netting_set", "master_agreement isda isda_id *netting"),
    ("currency", "*currency"),
    ("floating_spread", "*margin *spread"),
    ("status", "state trade_status deal_status"),
    (
        "other_terms",
        "cap floor cap_rate floor_rate cap_strike floor_strike *rebate *gearing *leverage \
         *participation *amortization *amortisation *amortizing *amortising *knock *callable *cancellable *schedule *upfront",
    ),
    // Netting sets and their agreements.
    ("new", "is_new new_trade proposed what_if candidate"),
    ("limit", "pfe_limit credit_limit exposure_limit"),
    ("collateralised", "collateralized csa has_csa csa_active collateral margined"),
    ("threshold", "counterparty_threshold their_threshold threshold_receive threshold_amount"),
    ("own_threshold", "our_threshold bank_threshold threshold_pay"),
    ("minimum_transfer", "mta minimum_transfer_amount min_transfer min_transfer_amount"),
    (
        "margin_period",
        "mpor mpr margin_period_of_risk cure_period close_out close_out_period *mpor",
    ),
    ("posting", "csa_type direction"),
    ("independent_amount", "ia independent_amount_held"),
    ("balance", "collateral_balance collateral_held variation_margin"),
    ("wrong_way_b", "wwr_b hazard_b"),
    ("wrong_way_rho", "wrong_way_correlation wwr_correlation wwr_rho"),
    // Notes and scenarios.
    (
        "observation",
        "observation_date observation_dates observation_time obs_date call_date autocall_date determination_date",
    ),
    ("payment", "payment_date pay_date coupon_payment_date settlement_date"),
    (
        "call_level",
        "autocall_level autocall autocall_barrier autocall_trigger call_barrier call_trigger trigger trigger_level \
         early_redemption_level first_call_level initial_call_level",
    ),
    ("coupon_barrier", "coupon_trigger coupon_level coupon_barrier_level"),
    ("step_down", "stepdown step_down_per_period step"),
    ("first_call", "first_call_date first_autocall first_autocall_date callable_from"),
    ("non_call_periods", "no_call_periods non_call_period no_call_period non_call"),
    ("performance", "basket_type"),
    ("knocked_in", "ki_event knock_in_event barrier_hit"),
    (
        "annual_coupon",
        "coupon_pa coupon_p_a coupon_annum coupon_year coupon_rate_pa coupon_rate_p_a annual_coupon_rate",
    ),
    (
        "knock_in_barrier",
        "put_barrier ki_barrier protection_barrier capital_barrier protection_level knock_in_level ki_level",
    ),
    ("monitoring", "barrier_monitoring barrier_observation ki_monitoring knock_in_monitoring"),
    ("memory", "memory_coupon coupon_memory"),
    ("underlyings", "tickers symbols assets stocks basket"),
    (
        "initial_levels",
        "initial_level initial_prices initial_price initial_fixings initial_fixing reference_prices",
    ),
    ("scenario", "scenario_id scenario_name"),
    ("by", "size shift shock move amount value"),
    // Assets.
    ("name", "ticker symbol asset stock underlying"),
    ("spot", "spot_price s s0 price last close last_price close_price"),
    ("weight", "weights wt w index_weight portfolio_weight weighting"),
    ("dividend_yield", "div_yield yield q"),
    ("time", "ex_date ex_dividend_date observation_date observation date t years days"),
    ("amount", "dividend cash dividend_amount cash_amount"),
    // Curves, credit and FX.
    (
        "times",
        "time tenor maturity term expiry t pillar maturity_date pillar_date end_date \
         time_to_maturity date years months weeks days",
    ),
    ("tenor", "maturity term maturity_date expiry t years months days time"),
    (
        "zero_rates",
        "zero_rate zero zero_yield zero_coupon_rate spot_rate rate rates r yield interest_rate discount_rate",
    ),
    ("discount_factors", "discount_factor discount df"),
    ("par_yields", "par_yield par par_rate"),
    ("rates", "hazard_rate hazard rate"),
    ("values", "forward value forward_price"),
    (
        "rate",
        "zero_rate r risk_free_rate risk_free interest_rate rf zero rates par_rate swap_rate market_rate quote mid last value",
    ),
    ("value", "fixing rate fixing_rate level close"),
    ("coupon", "coupon_rate coupon_period running_coupon running fixed_coupon running_spread"),
    ("upfront", "points_upfront upfront_fee puf *upfront"),
    ("spread", "cds_spread par_spread mid_spread spreads cds quote mid"),
    ("curve_name", "curve entity reference_entity issuer seniority tier pair doc_clause"),
    ("compounding", "comp compounded"),
    ("unit", "period tenor_unit term_unit"),
    ("recovery", "recovery_rate"),
    ("atm", "atm_vol atm_iv atm_mid at_the_money atmf dns"),
    ("rr25", "25_rr 25_delta_rr 25_rr_mid 25_rr_vol 25_r rr"),
    ("bf25", "25_bf 25_delta_bf 25_bf_mid 25_bf_vol 25_b bf"),
    ("rr10", "10_rr 10_delta_rr 10_rr_mid 10_rr_vol 10_r"),
    ("bf10", "10_bf 10_delta_bf 10_bf_mid 10_bf_vol 10_b"),
    // Histories. In their headers these names are looked for beside an asset's own.
    (
        "date",
        "dates fixing_date valuation_date quote_date as_of as_of_date trade_date data_date curve_date \
         snapshot_date observation_date trad_dt day datetime quote_datetime timestamp time datum fecha",
    ),
    ("adjusted_close", "adjusted adjclose"),
    ("close", "closing schluss schlusskurs clôture cierre"),
    ("last", "price settle settlement ltp dernier último ultimo zuletzt"),
    ("bar", "open high low eröffnung hoch tief ouverture apertura máximo mínimo massimo minimo"),
    ("turnover", "volume volumen vol volatility traded trades"),
    (
        "not_a_close",
        "change previous bid ask vwap dividend dividends split splits interest return ret cap",
    ),
    ("counter", "index id row no nr unnamed_0"),
];

/// Each word or phrase of a header, with its short forms.
pub const SHORT_FORMS: &[(&str, &str)] = &[
    ("adjusted", "adj"),
    ("amount", "amt"),
    ("ask", "offer"),
    ("bf", "fly bfly butterfly str strangle"),
    ("change", "chg chng"),
    ("close", "closing"),
    ("counterparty", "cpty cpy ctpy cparty"),
    ("currency", "ccy curr cur crncy"),
    ("date", "dt"),
    ("delta", "δ"),
    ("discount", "disc"),
    ("dividend", "div dvd"),
    ("effective", "eff"),
    ("expiry", "exp expir expire expires expiration xpry"),
    ("floating", "float flt"),
    ("forward", "fwd"),
    ("frequency", "freq"),
    ("implied", "imp impl"),
    ("implied volatility", "iv ivol"),
    ("interest", "int"),
    ("market", "mkt"),
    ("maturity", "mat mty"),
    ("notional", "ntl"),
    ("number", "no num nr"),
    ("option", "opt optn"),
    ("payment", "pmt"),
    ("previous", "prev"),
    ("price", "px prc pric"),
    ("quantity", "qty"),
    ("receive", "rec rcv recv"),
    ("risk reversal", "rr"),
    ("settlement", "settle settlem sttlm"),
    ("spread", "sprd"),
    ("strike", "strk"),
    ("type", "typ tp"),
    ("underlying", "und undl underlier undrlyg"),
    ("volatility", "vol vols"),
    ("weight", "wgt"),
    ("yield", "yld"),
];

/// Words that add nothing to a header.
pub const FILLERS: &str = "the of in to till until per daily best usd eur gbp jpy chf";

/// The words of a header that say which of a chain's two sides it is on.
pub const KINDS: [(&str, &str); 2] = [("call", "call calls c ce"), ("put", "put puts p pe")];

pub const SIGNS: [&str; 2] = ["buy", "sell"];

/// Words in a header that give the power of ten of its cells.
pub const SCALES: [(i32, &str); 5] = [
    (3, "thousand thousands"),
    (6, "mm mn mio mln million millions"),
    (9, "bn bln billion billions"),
    (-2, "% pct percent"),
    (-4, "bp bps"),
];

/// Words that give the power of ten of an amount of money, where one letter is enough.
pub const AMOUNT_SCALES: [(i32, &str); 3] = [(3, "k"), (6, "m mm mn mio"), (9, "b bn")];

/// The letter of a tenor, with the words for it.
pub const PERIODS: [(char, &str); 4] = [
    ('D', "d day days"),
    ('W', "w wk wks week weeks"),
    ('M', "m mo mos mth mths month months"),
    ('Y', "y yr yrs year years"),
];

/// Tenors that have names, as [`key`] writes them.
pub const NAMED_TENORS: [(&str, &str); 4] =
    [("3D", "sn spotnext"), ("1D", "on overnight"), ("2D", "tn tomnext"), ("1W", "sw spotweek")];

/// Numbers of payments a year, with their names as [`key`] writes them.
pub const FREQUENCIES: [(u8, &str); 4] = [
    (1, "a annual annually yearly"),
    (2, "s sa semi semiannual semiannually halfyearly"),
    (4, "q quarterly"),
    (12, "m monthly"),
];

/// The words of a request, each with the synonyms that a cell may use, as [`key`] writes them.
const WORDS: &[(&str, &str)] = &[
    ("buy", "b bought bot bto buytoopen buytoclose long l purchase"),
    ("sell", "s sold sld sto stc selltoopen selltoclose short sale"),
    ("call", "c calls ce calloption"),
    ("put", "p puts pe putoption"),
    ("european", "e eu eur euro vanilla option vanillaoption europeanoption"),
    ("american", "a am amer us americanoption"),
    ("forward", "fwd"),
    (
        "autocallable",
        "autocall phoenix athena note autocallablenote phoenixautocall worstofautocallable",
    ),
    ("expiry", "european atexpiry maturity atmaturity final"),
    ("continuous", "american"),
    ("worst", "worstof"),
    ("best", "bestof"),
    ("swap", "irs ois interestrateswap irswap vanillaswap fixedfloat fixedfloatswap"),
    ("payer", "p pay payfixed payfix receivefloat receivefloating recfloat"),
    ("receiver", "r receive rec rcv receivefixed recfixed receivefix payfloat payfloating"),
    ("SOFR", "usdsofr sofrois usdsofrois usdois usdsofrcompound usdsofroiscompound"),
    (
        "ESTR",
        "str ester eurestr eurstr estrois eurois eureurostr eureurostrcompound eureurostroiscompound",
    ),
    ("SONIA", "gbpsonia soniaois gbpois gbpsoniacompound gbpsoniaoiscompound"),
    ("TONA", "tonar jpytona jpytonar tonaois jpyois jpytonaoiscompound"),
    ("SARON", "chfsaron saronois chfois chfsaronoiscompound"),
    ("EURIBOR3M", "3meuribor eureuribor3m eur3m eur003m"),
    ("EURIBOR6M", "6meuribor eureuribor6m eur6m eur006m"),
    ("ACT/360", "actual360 a360"),
    ("ACT/365F", "act365 actual365 a365 a365f act365fixed actual365fixed"),
    ("30/360", "bondbasis 30u360"),
    ("ACT/ACT", "actualactual actactisda"),
    ("modified_following", "mf modfollowing modfol"),
    ("black_scholes", "bs black lognormal"),
    ("both", "twoway bilateral mutual"),
    ("true", "yes y 1 wahr vrai"),
    ("false", "no n 0 falsch faux"),
    (
        "ended",
        "cancelled canceled terminated matured expired dead inactive closed unwound novated void",
    ),
    ("total", "tot totals sum grandtotal"),
];

/// A name without case, spaces or punctuation.
pub fn key(name: &str) -> String {
    name.chars().take(80).filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

pub fn is_among(names: &str, word: &str) -> bool {
    names.split(' ').any(|name| name == word)
}

/// What a table has for a word.
pub fn look_up<T: Copy>(table: &[(T, &str)], word: &str) -> Option<T> {
    table.iter().find(|(_, names)| is_among(names, word)).map(|&(found, _)| found)
}

/// The one of `words` that a cell means.
pub fn word<'a>(
    cell: &str,
    words: impl IntoIterator<Item = &'a str, IntoIter: Clone>,
) -> Option<&'a str> {
    let cell = key(cell);
    let mut words = words.into_iter();
    let is_short_for =
        |word: &&str| WORDS.iter().any(|(full, short)| full == word && is_among(short, &cell));
    words.clone().find(|word| key(word) == cell).or_else(|| words.find(is_short_for))
}
