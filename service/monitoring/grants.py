"""Giving, approving and ending access to a trial."""

from google.protobuf.empty_pb2 import Empty
from sqlalchemy import Connection

from stagewise.service.accounts.resources import grant_message
from stagewise.service.accounts.signing import confirm
from stagewise.service.api.errors import ApiError, invalid, quoted
from stagewise.service.api.paging import page_of
from stagewise.service.api.registry import Call, handles
from stagewise.service.monitoring.resources import stored_trial
from stagewise.storage import accounts, grants
from stagewise.storage.accounts import Role
from stagewise.v1 import grants_pb2 as api
from stagewise.v1 import trial_pb2

MANAGERS = (Role.STATISTICIAN, Role.ADMIN)


@handles("CreateGrant", *MANAGERS)
def create_grant(call: Call, request: api.CreateGrantRequest) -> trial_pb2.Grant:
    with call.database.write(call.trial) as connection:
        stored_trial(connection, call.trial)
        account = accounts.find(connection, request.grant.account)
        if account is None:
            raise invalid("account", f"is unknown: {quoted(request.grant.account)}")
        if account.role is Role.ADMIN:
            raise invalid("account", "is an administrator, who has no access to trials")
        if not account.role.blinded and call.caller.role is not Role.STATISTICIAN:
            raise ApiError("PERMISSION_DENIED", "Only a trial's statistician may give access to its closed data.")
        # Even a statistician's grant waits: the administrator may have reset the account a moment before.
        give = grants.propose if account.generation and account.role.reaches_outcomes else grants.add
        give(connection, call.caller.name, call.trial, account)
        return grant_message(_known(connection, call, account.name))


@handles("ApproveGrant", Role.STATISTICIAN)
def approve_grant(call: Call, request: api.ApproveGrantRequest) -> trial_pb2.Grant:
    confirm(call.database, call.caller, request.secret)
    with call.database.write(call.trial) as connection:
        account = _known(connection, call, request.name).holder.account
        if request.reset_count != account.generation:
            raise ApiError(
                "CONCURRENT_CHANGE",
                "is not the grant's. An administrator may have reset the account again: ask its holder once more",
                "resetCount",
            )
        grants.add(connection, call.caller.name, call.trial, account)
        return grant_message(_known(connection, call, request.name))


@handles("ListGrants", *MANAGERS)
def list_grants(call: Call, request: api.ListGrantsRequest) -> api.ListGrantsResponse:
    with call.database.read() as connection:
        stored_trial(connection, call.trial)
        found, token = page_of(request, grants.of_trial(connection, call.trial))
    return api.ListGrantsResponse(grants=map(grant_message, found), next_page_token=token)


@handles("DeleteGrant", *MANAGERS)
def delete_grant(call: Call, request: api.DeleteGrantRequest) -> Empty:
    with call.database.write(call.trial) as connection:
        name = _known(connection, call, request.name).holder.account.name
        if grants.is_only_statistician(connection, call.trial, name):
            raise ApiError("LAST_STATISTICIAN", f"{name} is the trial's only statistician. Add another first.")
        grants.remove(connection, call.caller.name, call.trial, name)
    return Empty()


def grant_to_creator(connection: Connection, call: Call, trial_id: str) -> None:
    """An operator may point systems at an ID in advance, and an administrator's account must not receive their data."""
    reserved = grants.of_trial(connection, trial_id)
    if reserved and call.caller.generation and not grants.exists(connection, trial_id, call.caller.name):
        raise ApiError("ALREADY_EXISTS", f"{quoted(trial_id)} is reserved. Ask the operator for a grant", "trialId")
    grants.add(connection, call.caller.name, trial_id, call.caller)


def _known(connection: Connection, call: Call, name: str) -> grants.Grant:
    account = name.removeprefix(f"trials/{call.trial}/grants/")
    grant = grants.find(connection, call.trial, account)
    if grant is None:
        raise ApiError("NOT_FOUND", f"{quoted(account)} has no access to trial {call.trial}.")
    return grant
