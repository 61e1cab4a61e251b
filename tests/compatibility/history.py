"""What a kept database holds: made-up trials of every kind, run through the API. Add to it with each kind or table."""

import itertools
import random
from dataclasses import replace
from datetime import timedelta

from stagewise.service.accounts import passwords
from stagewise.service.integration.hosts import listed_sites
from stagewise.storage import accounts, cache, credentials
from stagewise.storage.accounts import TokenKind
from tests.support import jobs
from tests.support.files import csv_file
from tests.support.integration import TOKEN, mock, working
from tests.support.jobs import eventually
from tests.support.simon import AUTOMATIC, PLAN, batch

ROLES = ("statistician", "committee", "edc", "sponsor", "admin")
PASSWORD = "kept for every later release"
# So that no job of a kept database ever expires.
CENTURY_HOURS = 876_000
ODD_TEXT = "Příliš \"žluťoučký\" 'kůň' \\ 試験 🧬 %s :x"

_SPENDING = {"family": "BOUNDARY_FAMILY_OBRIEN_FLEMING_SPENDING"}
_DESIGN = {"alpha": 0.025, "informationRates": [0.5, 1], "efficacy": _SPENDING}
_PILOT = {"alpha": 0.025, "alternative": 1, "sd": 1, "firstN": 6, "maxN": 12}
_TWO_STAGE = _PILOT | {"conditionalPower": 0.8, "earlyAlpha": 0.001, "futilityP": 0.5}
_RANK = {"rank": {"stages": [{"n": [3, 3], "futility": 1}, {"n": [6, 6], "futility": 28}]}}
_SAFETY = {"acceptableRate": 0.2, "stages": [{"n": 18, "harm": 9}, {"n": 43, "harm": 16}]}
_DOSES = {"THREE_PLUS_THREE": {}, "CRM": {"skeleton": [0.1, 0.25, 0.4]}, "BOIN": {}, "MTPI": {}}
_SITE = {"name": "site", "levels": ["Brno", "Oslo"]}
_SCHEMES = {
    "SIMPLE": {},
    "BLOCKS": {"blockSizes": [2, 4], "factors": [_SITE]},
    "BIASED_COIN": {},
    "URN": {},
    "MINIMIZATION": {"factors": [_SITE]},
    "PLAY_THE_WINNER": {},
}


class History:
    """`repeats` are calls with a request ID, and `sequel` calls that carry the trials on: (role, RPC, request)."""

    def __init__(self, service):
        self.service, self.repeats, self.sequel = service, [], []
        self.tokens = {role: service.token(role, name=role) for role in ROLES}
        self.client = service.client_with(self.tokens["statistician"])
        self.random = random.Random(1)

    def make(self):
        for step in (self._conduct, self._families, self._randomization, self._accounts, self._jobs, self._outbound):
            step()

    def _trial(self, trial_id, plan, **trial):
        return self.client.CreateTrial(trialId=trial_id, trial={"plan": plan, **trial})["name"]

    def _once(self, rpc, **request):
        self.repeats.append(("statistician", rpc, request := {**request, "requestId": f"r{len(self.repeats)}"}))
        return getattr(self.client, rpc)(**request)

    def _then(self, rpc, **request):
        self.sequel.append(("statistician", rpc, request))

    def _midway(self, trial_id, plan, first, second, **trial):
        """A trial after its first look, whose second is in the sequel."""
        name = self._trial(trial_id, plan, release=AUTOMATIC, **trial)
        self.client.RecordObservations(parent=name, observations=first)
        assert self.client.RunLook(parent=name)["recommendation"] == "DECISION_CONTINUE", trial_id
        self._then("RecordObservations", parent=name, observations=second)
        self._then("RunLook", parent=name)

    def _two_arms(self, trial_id, plan, n, outcome):
        """`outcome(i, arm)` gives the fields of an arm's subject i, and `n` an arm's subjects at each look."""
        subjects = [
            {"subject": f"{arm[0]}{i}", "arm": arm, **outcome(i, index)}
            for i in range(2 * n)
            for index, arm in enumerate(("control", "treatment"))
        ]
        self._midway(trial_id, plan, subjects[: 2 * n], subjects[2 * n :])

    def _families(self):
        def normal(i, arm):
            return {"value": i % 3 + 0.4 * arm + self.random.random() / 3}

        def responds(i, arm):
            return {"value": int(i % 5 < 2 + arm)}

        toxic = [{**item, "toxicity": i % 7 == 0} for i, item in enumerate(batch(18, 4) + batch(25, 6, first=19))]
        finite = {"binary": PLAN["binary"] | {"populationSize": 80}, "safety": _SAFETY}
        self._midway("safety", finite, toxic[:18], toxic[18:])
        self._two_arms("rank", _RANK, 3, normal)
        self._two_arms(
            "permutation", {"permutation": {"design": _DESIGN, "maxN": 48, "permutations": 1000}}, 12, normal
        )
        self._two_arms("two-stage", {"adaptive": {"twoStage": _TWO_STAGE}}, 6, normal)
        self._two_arms("pilot", {"adaptive": {"internalPilot": _PILOT}}, 6, normal)
        for measure, endpoint, outcome in (
            ("MEAN_DIFFERENCE", {"stratified": True}, lambda i, arm: normal(i, arm) | {"stratum": "AB"[i % 2]}),
            ("RATE_DIFFERENCE", {"plannedSubjects": 40}, responds),
            ("RATE_RATIO", {}, responds),
            ("ODDS_RATIO", {}, responds),
            ("HAZARD_RATIO", {"plannedEvents": 32}, lambda i, arm: normal(i, arm) | {"censored": i % 5 == 0}),
        ):
            plan = {"groupSequential": _DESIGN, "endpoint": {"measure": f"MEASURE_{measure}", **endpoint}}
            self._two_arms(measure.lower(), plan, 10, outcome)
        for rule, more in _DOSES.items():
            sought = {} if rule == "THREE_PLUS_THREE" else {"target": 0.25, "maxN": 12}
            cohorts = [
                [{"subject": f"{dose}{i}", "arm": dose, "value": int((dose, i) == ("mid", 0))} for i in range(3)]
                for dose in ("low", "mid")
            ]
            plan = {"doseFinding": {"rule": f"DOSE_RULE_{rule}", **sought, **more}}
            self._midway(rule.lower(), plan, *cohorts, arms=["low", "mid", "high"])

    def _conduct(self):
        client = self.client
        name = self._once("CreateTrial", trialId="conduct", trial={"plan": PLAN, "title": ODD_TEXT})["name"]
        for role in ("committee", "edc", "sponsor"):
            client.CreateGrant(parent=name, grant={"account": role})
        self._once("RecordObservations", parent=name, observations=batch(16, 2))
        file, mapping = csv_file("id,y", "S017,0", "S018,0", "S019,"), {"subject": "id", "outcome": "y"}
        self._once("ImportObservations", parent=name, file=file, fileName="week 8.csv", mapping=mapping)
        look = self._once("RunLook", parent=name)
        assert look["recommendation"] == "DECISION_FUTILITY"
        self._once("ReleaseLook", name=look["name"], decision="DECISION_CONTINUE", reason=ODD_TEXT)
        corrected = {"observations": [{"subject": "S003", "value": 1}], "withdrawnSubjects": ["S016"]}
        self._once("CorrectObservations", parent=name, reason="Source data", **corrected)
        self._once("PauseTrial", name=name, reason="Two deaths")
        self._once("ResumeTrial", name=name, reason="Unrelated")
        self._then("RecordObservations", parent=name, observations=batch(26, 7, first=19))
        self._then("RunLook", parent=name)
        self._then("ReleaseLook", name=f"{name}/looks/2")

        name = self._trial("amended", PLAN)
        client.RecordObservations(parent=name, observations=batch(18, 4))
        client.ReleaseLook(name=client.RunLook(parent=name)["name"])
        shorter = {"binary": PLAN["binary"] | {"stages": [{"n": 18, "futility": 2}, {"n": 30, "futility": 7}]}}
        self._once("AmendPlan", name=name, plan=shorter, reason="Slow accrual")
        client.RecordObservations(parent=name, observations=batch(12, 5, first=19))
        client.RunLook(parent=name)
        client.CreateGrant(parent=name, grant={"account": "sponsor"})
        self._then("ReleaseLook", name=f"{name}/looks/2")

        name = self._trial("closed", _RANK, release=AUTOMATIC)
        listed = csv_file("id,arm", *(f"L{i},{('control', 'treatment')[i % 2]}" for i in range(12)))
        self._once("ImportAllocations", parent=name, file=listed, mapping={"subject": "id", "arm": "arm"})
        values = [0.1 + 0.2, 1e-300, -0.0, 1 / 3, 5e-324, 1.5e15, 2, 3, 2, 5, 6, 7]
        for part in (range(6), range(6, 12)):
            client.RecordObservations(
                parent=name, observations=[{"subject": f"L{i}", "value": values[i]} for i in part]
            )
            client.RunLook(parent=name)
        client.CloseTrial(name=name, reason="Complete")

    def _randomization(self):
        rates = {"groupSequential": _DESIGN, "endpoint": {"measure": "MEASURE_RATE_DIFFERENCE"}}
        for procedure, more in [*_SCHEMES.items(), ("ENDED", {})]:
            name = self._trial(f"by-{procedure.lower()}", rates)
            scheme = {"procedure": f"RANDOMIZATION_PROCEDURE_{procedure.replace('ENDED', 'SIMPLE')}", **more}
            success = {"successValue": 1} if procedure == "PLAY_THE_WINNER" else {}
            self.client.SetRandomization(parent=name, scheme=scheme, **success)
            for i, site in zip(range(9), itertools.cycle(_SITE["levels"])):
                factors = [{"factor": "site", "level": site}] if "factors" in more else []
                request = {"parent": name, "subject": f"R{i}", "factors": factors}
                if i < 3:
                    self.client.AllocateSubject(**request)
                    self.client.RecordObservations(parent=name, observations=[{"subject": f"R{i}", "value": i % 2}])
                elif procedure != "ENDED":
                    self._then("AllocateSubject", **request)
            self._then("ReplayRandomization", parent=name)
        self._once("AllocateSubject", parent=name, subject="R3")
        self._once("UnblindSubject", parent=name, subject="R1", reason="Anaphylaxis")
        self.client.EndRandomization(parent=name, reason="Accrual is complete")

    def _accounts(self):
        self.tokens["session"] = self.service.token("sponsor", name="visitor", kind=TokenKind.SESSION)
        self.tokens["disabled"] = self.service.token("edc", name="disabled")
        self.service.token("edc", "conduct", name="reset")
        admin = self.service.client_with(self.tokens["admin"])
        admin.DisableAccount(name="accounts/disabled")
        admin.ResetAccount(name="accounts/reset", tokenDays=1, secret=self.tokens["admin"])
        with self.service.database.write(accounts.SCOPE) as connection:
            credentials.set_password_hash(connection, "statistician", passwords.hash_new("statistician", PASSWORD))
            credentials.bind(connection, "test", "committee", "https://id.example.org", "subject-1")
            passwords.count_attempt(connection, "nobody")

    def _jobs(self):
        """One has ended and one waits. The cache has a law and a claim."""
        self.client.EvaluateRank(design=_RANK["rank"])
        with jobs.running_jobs(self.service):
            jobs.finished(self.client, jobs.start(self.client, requestId="ended"))
        jobs.start(self.client, requestId="waiting")
        with self.service.database.write(cache.SCOPE) as connection:
            cache.claim(connection, "a law", "a server", timedelta(seconds=1))

    def _outbound(self):
        """One delivery is made, and the others wait."""
        dispatcher = self.service.dispatcher
        with mock() as receiver:
            dispatcher.settings = replace(dispatcher.settings, outbound_hosts=listed_sites(receiver.host))
            name = self._trial("connected", PLAN)
            self.client.CreateWebhook(parent=name, webhook={"url": receiver.url})
            self.client.SetRedcapSource(parent=name, source={"url": receiver.url, "token": TOKEN, "projectId": 7})
            self.client.RecordObservations(parent=name, observations=batch(18, 5))
            with working(self.service):
                eventually(lambda: receiver.received)
            self.client.ReleaseLook(name=self.client.RunLook(parent=name)["name"])
