"""A real server on loopback, inside the test's process."""

import secrets
from contextlib import closing, contextmanager

from stagewise.service.api.dispatcher import Dispatcher
from stagewise.service.settings import Address, Settings
from stagewise.service.transports.ports import Ports
from stagewise.storage import accounts, grants
from stagewise.storage.accounts import Account, Role, TokenKind
from stagewise.storage.database import Database
from stagewise.storage.migrations import migrate
from tests.support.clients import GrpcClient, RestClient

ANY_PORT = Address("127.0.0.1", 0)


class Service:
    def __init__(self, database, dispatcher, http, grpc, transport="rest"):
        self.database, self.dispatcher, self.http, self.grpc = database, dispatcher, http, grpc
        self.transport = transport

    def through(self, transport):
        return Service(self.database, self.dispatcher, self.http, self.grpc, transport)

    def token(self, role, *trial_ids, name=None, kind=TokenKind.BEARER):
        """A token for an account, which is new unless `name` is known, with grants on these trials."""
        account = Account(name or f"{role}-{secrets.token_hex(4)}", Role(role))
        with self.database.write(accounts.SCOPE) as connection:
            if accounts.find(connection, account.name) is None:
                accounts.create(connection, "test", account)
            for trial_id in trial_ids:
                grants.add(connection, "test", trial_id.removeprefix("trials/"), account)
            return accounts.issue_token(connection, "test", account.name, kind)

    def client(self, role="statistician", *trial_ids, name=None):
        return self.client_with(self.token(role, *trial_ids, name=name))

    def client_with(self, token):
        return RestClient(self.http, token) if self.transport == "rest" else GrpcClient(self.grpc, token)


@contextmanager
def serving(url, **settings):
    with closing(Database(url)) as database:
        migrate(database)
        dispatcher = Dispatcher(database, Settings(database_url=url, http=ANY_PORT, grpc=ANY_PORT, **settings))
        ports = Ports(dispatcher.settings)
        try:
            addresses = ports.open(dispatcher)
            ports.start()
            yield Service(database, dispatcher, *addresses)
        finally:
            ports.stop(1)


def new_trial(statistician, plan, **trial):
    """Create a trial with an ID of its own, and return its resource name."""
    return statistician.CreateTrial(trialId=f"t-{secrets.token_hex(4)}", trial={"plan": plan, **trial})["name"]
