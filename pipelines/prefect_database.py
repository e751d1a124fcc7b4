"""The empty database of a throwaway Prefect server."""

from pathlib import Path


def create_tables(path: Path) -> bool:
    """Make Prefect's tables straight from its models, and say whether that worked.

    Its own way, through some hundred migrations, takes twice as long as the rest of its start.
    A run's few rows need no index but the unique ones.
    """
    from sqlalchemy import create_engine
    from sqlalchemy.exc import SQLAlchemyError
    from sqlalchemy.schema import CreateIndex, CreateTable

    engine = create_engine(f"sqlite:///{path}")
    try:
        from prefect.server.database.orm_models import Base

        with engine.begin() as database:
            database.exec_driver_sql("pragma synchronous = off")
            for table in Base.metadata.tables.values():
                database.execute(CreateTable(table))
                for index in table.indexes:
                    if index.unique:
                        database.execute(CreateIndex(index, if_not_exists=True))
    except (ImportError, SQLAlchemyError):  # another version of Prefect: it must migrate, then
        engine.dispose()
        path.unlink(missing_ok=True)
        return False
    engine.dispose()
    return True
