"""A valid request for every RPC that reads or changes the store, after making what it needs there."""

import secrets

from stagewise.service import examples
from stagewise.service.api.registry import all_rpcs
from stagewise.service.transports.routes import Route
from stagewise.storage.accounts import Role
from tests.soak.inputs.computations import SIMON, SITES
from tests.support.files import csv_file

DEMOS = {demo.id: demo for demo in examples.demo_trials()}
# This needs a REDCap, so it can only be refused.
OUTBOUND = {"PullRedcap"}
SCHEME = {"procedure": "RANDOMIZATION_PROCEDURE_MINIMIZATION", "factors": SITES}
_RANK = {"rank": {"stages": [{"n": [1, 1], "futility": 0}, {"n": [4, 4], "futility": 13}]}}
_PAIR = [{"subject": "1", "arm": "control", "value": 1.0}, {"subject": "2", "arm": "treatment", "value": 2.5}]
_LEVELS = [{"factor": "site", "level": "a"}]
_REASON = {"reason": "As the committee advised"}
_FILE = {
    "file": csv_file("id,arm,y,day", "7,control,1.5,2026-01-02", "8,treatment,2,2026-01-01"),
    "fileName": "visits.csv",
}
_AUDIT = {"format": "AUDIT_FORMAT_CSV", "since": "2020-01-01T00:00:00Z"}


def _unique(prefix):
    return f"{prefix}-{secrets.token_hex(4)}"


class Records:
    """Each instance has a statistician and an administrator of its own, whose lockout or loss harms no other."""

    def __init__(self, target):
        self.target, self.name, self.admin_name = target, _unique("statistician"), _unique("admin")
        self.statistician = target.client(name=self.name)
        self.admin = target.client("admin", name=self.admin_name)
        self._source = {"url": target.outside, "token": "0" * 32, "projectId": 1}
        self._has_shared = False

    def trial(self, *steps, plan=_RANK):
        if "shared" in steps:
            return self._shared_trial()
        api = self.statistician
        name = api.CreateTrial(trialId=_unique("t"), trial={"plan": plan})["name"]
        if "scheme" in steps:
            api.SetRandomization(parent=name, scheme=SCHEME)
            api.AllocateSubject(parent=name, subject="1", factors=_LEVELS)
        if "data" in steps or "look" in steps:
            api.RecordObservations(parent=name, observations=_PAIR)
        if "look" in steps:
            api.RunLook(parent=name)
        if "pause" in steps:
            api.PauseTrial(name=name, **_REASON)
        if "source" in steps:
            api.SetRedcapSource(parent=name, source=self._source)
        return name

    def _shared_trial(self):
        """One with a look, which is slow to make, for calls that leave its record alone."""
        if self.target.shared_trial is None:
            self.target.shared_trial = self.trial("look")
        elif not self._has_shared:
            self.target.token("statistician", self.target.shared_trial, name=self.name)
        self._has_shared = True
        return self.target.shared_trial

    def account(self, role="sponsor"):
        self.target.token(role, name=(name := _unique(role)))
        return name

    def request(self, name):
        """A token that may call this RPC, and a request that then succeeds."""
        rpc, api = all_rpcs()[name], self.statistician
        caller = api if Role.STATISTICIAN in rpc.roles else self.admin
        route, secret = Route.of(rpc), {"secret": caller.token}
        steps, fields = {
            "CreateTrial": ((), {"trialId": _unique("t"), "trial": {"title": "A trial", "plan": {"binary": SIMON}}}),
            "PauseTrial": ((), _REASON),
            "ResumeTrial": (("pause",), _REASON),
            "CloseTrial": ((), _REASON),
            "AmendPlan": ((), {"plan": {"rank": {"stages": [{"n": [5, 5], "futility": 20}]}}, **_REASON}),
            "RecordObservations": ((), {"observations": _PAIR}),
            "ImportObservations": (
                (),
                {**_FILE, "mapping": {"subject": "id", "arm": "arm", "outcome": "y", "order": "day"}},
            ),
            "ReadFileColumns": ((), {**_FILE, "mapping": {"subject": "id"}}),
            "CorrectObservations": (
                ("look",),
                {"observations": [{**_PAIR[0], "value": 3.0}], "withdrawnSubjects": ["2"], **_REASON},
            ),
            "ExportObservations": (("shared",), {"format": "EXPORT_FORMAT_XLSX"}),
            "ImportAllocations": ((), {**_FILE, "mapping": {"subject": "id", "arm": "arm"}}),
            "SetRandomization": ((), {"scheme": SCHEME}),
            "GetRandomization": (("scheme",), {}),
            "EndRandomization": (("scheme",), _REASON),
            "ReplayRandomization": (("scheme",), {}),
            "AllocateSubject": (("scheme",), {"subject": "2", "factors": _LEVELS}),
            "ListRandomizedSubjects": (("scheme",), {}),
            "UnblindSubject": (("scheme",), {"subject": "1", **_REASON}),
            "ListUnblindings": (("scheme",), {}),
            "ExportKits": (("scheme",), {"kitsPerArm": 2}),
            "RunLook": (("data",), {}),
            "ExploreNextLook": (("shared",), {"effects": [0.0, 1.0]}),
            "ReleaseLook": (("look",), {"decision": "DECISION_FUTILITY", **_REASON}),
            "GetOpenReport": (("shared",), {"format": "REPORT_FORMAT_HTML"}),
            "GetClosedReport": (("shared",), {"format": "REPORT_FORMAT_HTML"}),
            "ApproveGrant": ((), secret),
            "ExportAuditEntries": (("shared",), _AUDIT),
            "ExportInstallationAuditEntries": ((), _AUDIT),
            "CreateWebhook": ((), {"webhook": {"url": self.target.outside}}),
            "SetRedcapSource": ((), {"source": self._source}),
            "GetRedcapSource": (("source",), {}),
            "DeleteRedcapSource": (("source",), {}),
            "CreateAccount": ((), {"accountId": _unique("new"), "account": {"role": "ROLE_EDC"}}),
            "ResetAccount": ((), secret),
            "CreateToken": ((), secret),
            "RotateToken": ((), secret),
            "StartOperation": ((), {"route": "design/binary:evaluate", "request": {"design": SIMON}}),
            "ListOperations": ((), {"filter": "done=true"}),
            "WaitOperation": ((), {"timeout": "0s"}),
        }.get(name, (("shared",) if route.verb == "GET" else (), {}))
        if name == "CreateGrant":
            fields = {"grant": {"account": self.account()}}
        if route.resource_field:
            fields = {route.resource_field: self._resource(route, caller, steps), **fields}
        return caller.token, fields

    def _resource(self, route, caller, steps):
        api, names = self.statistician, {"look": 1}
        if "trial" in route.placeholders:
            names["trial"] = self.trial(*steps).removeprefix("trials/")
        if "grant" in route.placeholders:
            names["grant"] = self.account()
            api.CreateGrant(parent=f"trials/{names['trial']}", grant={"account": names["grant"]})
        if "webhook" in route.placeholders:
            made = api.CreateWebhook(parent=f"trials/{names['trial']}", webhook={"url": self.target.outside})
            names["webhook"] = made["name"].split("/")[-1]
        if "account" in route.placeholders:
            names["account"] = self.name if caller is api else self.account()
        if "token" in route.placeholders:
            names["token"] = api.CreateToken(parent=f"accounts/{self.name}", secret=api.token)["name"].split("/")[-1]
        if "operation" in route.placeholders:
            started = api.StartOperation(route="design/binary:evaluate", request={"design": SIMON})
            names["operation"] = started["name"].removeprefix("operations/")
        return route.resource.format(**names)
