import pytest

from sm_fdx._base.periods import natural_key, time_order


@pytest.mark.parametrize(
    "text",
    [
        "week 1|week 2|week 10",
        "week-1|week-2|week-10",
        "t-10|t-2|t0|t+1",
        "Week -2|Baseline|Day 3|Week 2|Month 1|Follow-up",
        "2 years before|1 year before|1 year after|10 years after",
        "lead 2|lead 1|lag 0|lag 1",
        "0.5 h|2 h|12 h|1 day",
        "baseline|midline|endline",
        "wave I|wave IV|wave V|wave IX",
        "1st visit|2nd visit|10th visit",
        "10/31/2019|12/31/2019|1/31/2020|2/29/2020",
        "31.10.2019|30.11.2019|31.01.2020",
        "11/30/19|12/31/19|1/31/20|4/30/20|1/31/21",
        "2019-9-30|2019-10-01|2020-01-01",
        "31oct2019|1jan2020|15feb2020",
        "October 3rd, 2019|Jan 20, 2020|Feb 1, 2020",
        "Nov 2019|Dec 2019|Jan 2020",
        "11/2019|12/2019|1/2020",
        "Q3 2019|Q4 2019|Q1 2020",
        "2019m9|2019m10|2020m1",
        "1/13/2020 9:30 AM|1/13/2020 12:15 PM|1/13/2020 1:00 PM",
        "January|February|March|April",
        "Nov|Dec|Jan|Feb",
        "Mon|Tue|Thu",
        "Spring 2019|Fall 2019|Spring 2020",
    ],
)
def test_periods_are_put_in_time_order(text):
    levels = text.split("|")
    for key in (None, natural_key):
        order = time_order(sorted(levels, key=key))
        assert (order.levels, order.temporal, order.ambiguous) == (levels, True, False)


@pytest.mark.parametrize("text", ["01/02/2020|02/01/2020|03/01/2020", "post1|pre1|pre2"])
def test_an_order_that_the_text_does_not_settle_is_ambiguous(text):
    assert time_order(text.split("|")).ambiguous


@pytest.mark.parametrize("levels", [["Oct", "Jan", "Apr"], ["east", "north"], [3, 1, "4+"]])
def test_a_chosen_order_and_other_names_stay(levels):
    order = time_order(levels)
    assert (order.levels, order.ambiguous) == (levels, False)
