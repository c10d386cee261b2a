"""From a study's tables and the roles of their columns to a design."""

from dataclasses import replace

import numpy as np
import pandas as pd

from lmm_core.columns import Columns, DenseColumns
from lmm_core.design.dataset import Dataset
from lmm_core.design.kinship import kinship_from_table, kinship_ids
from lmm_core.design.marker_kinship import kinship_from_markers
from lmm_core.design.markers import marker_positions
from lmm_core.design.matching import id_column, join, joined_id_column, keep_matched
from lmm_core.design.model import Design, Kinship
from lmm_core.design.plan import Plan, make_plan
from lmm_core.design.predictors import choose_predictors
from lmm_core.design.roles import Roles
from lmm_core.design.rows import Rows
from lmm_core.errors import InputError
from lmm_core.files.table import Table


def build_design(dataset: Dataset, roles: Roles, family: str = "gaussian") -> Design:
    plan = plan_dataset(dataset, roles, family)
    notes = [*dataset.notes, *plan.notes]
    X = plan.markers.columns(len(plan.y))
    kinship = planned_kinship(plan, roles, X, dataset.kinship, notes)
    if roles.no_predictors:
        X = DenseColumns(np.empty((len(plan.y), 0)))
    return replace(plan.design(X, kinship, notes), markers=marker_positions(dataset))


def plan_dataset(dataset: Dataset, roles: Roles, family: str = "gaussian") -> Plan:
    rows = Rows.of(dataset.table)
    if dataset.joined is None:
        roles = replace(roles, join_id=None)
    else:
        column = id_column(rows, roles.id, dataset.joined)
        theirs = joined_id_column(dataset.joined, column, roles.join_id)
        rows, roles = join(rows, column, dataset.joined, theirs), replace(roles, join_id=theirs)
    rows = related_rows(rows, roles, dataset.kinship)
    has_kinship = dataset.kinship is not None or roles.kinship_from_markers
    return make_plan(rows, roles, has_kinship, choose_predictors, family)


def related_rows(rows: Rows, roles: Roles, kinship: Table | None) -> Rows:
    """The rows that have a place in the kinship."""
    if kinship is not None:
        if roles.kinship_from_markers:
            raise InputError("Give a kinship file or compute the kinship from markers, not both.")
        column = id_column(rows, roles.id, kinship)
        return keep_matched(rows, column, kinship_ids(kinship), f"the kinship in {kinship.name}")
    if roles.kinship_from_markers and roles.id is not None:
        column = rows.name(roles.id)
        return rows.drop(pd.isna(rows.labels(column)), f"with no {column!r}")
    return rows


def planned_kinship(
    plan: Plan, roles: Roles, X: Columns, table: Table | None, notes: list[str]
) -> Kinship | None:
    if table is None and not roles.kinship_from_markers:
        return None
    if roles.id is None:  # each row is an individual
        main = plan.rows.views[0]
        ids = main.table.row_numbers[main.rows].astype(str).tolist()
        notes.append("With no ID column, each row is an individual, named by its row number.")
    else:
        ids = list(plan.rows.labels(plan.rows.name(roles.id)))
    if table is None:
        return kinship_from_markers(X, plan.markers.names, ids, notes)
    return kinship_from_table(table, ids, notes)
