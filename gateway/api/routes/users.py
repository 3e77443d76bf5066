"""The console's users."""

from datetime import datetime
from typing import Annotated

from fastapi import APIRouter, Request
from pydantic import StringConstraints

from gateway.api import sessions
from gateway.api.dependencies import TheCaller, TheGateway
from gateway.api.paging import ByUserName
from gateway.api.schemas.fields import Code, In, Listing, Out, UserName
from gateway.core.access import Role
from gateway.core.database.connections import Row
from gateway.registry import users

router = APIRouter(tags=["access"])

Password = Annotated[str, StringConstraints(min_length=12, max_length=200, strip_whitespace=False)]


class UserIn(In):
    role: Role
    provider: Code | None = None
    password: Password | None = None
    disabled: bool | None = None


class NewUserIn(UserIn):
    name: UserName
    password: Password


class UserOut(Out):
    name: str
    role: Role
    provider: str | None
    disabled: bool
    created_at: datetime
    last_login_at: datetime | None


class PasswordChangeIn(In):
    password: Password
    new_password: Password


@router.post("/users", status_code=201, response_model=UserOut)
async def create_user(gateway: TheGateway, caller: TheCaller, body: NewUserIn) -> Row:
    """A name that is taken is refused."""
    user = users.User(body.name, body.role, body.provider, body.disabled)
    return await users.put(gateway, caller, user, body.password, is_new=True)


@router.put("/users/{name}", response_model=UserOut)
async def put_user(gateway: TheGateway, caller: TheCaller, name: UserName, body: UserIn) -> Row:
    """An existing user keeps whatever is left out."""
    user = users.User(name, body.role, body.provider, body.disabled)
    return await users.put(gateway, caller, user, body.password)


@router.get("/users", response_model=Listing[UserOut])
async def list_users(
    gateway: TheGateway, caller: TheCaller, page: ByUserName, role: Role | None = None
) -> Row:
    return page.of(await users.search(gateway, caller, page, role), "name")


@router.post("/me/password", status_code=204)
async def change_password(
    gateway: TheGateway, caller: TheCaller, request: Request, body: PasswordChangeIn
) -> None:
    address = sessions.address_of(request)
    await users.change_password(gateway, caller, body.password, body.new_password, address)
