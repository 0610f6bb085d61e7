"""Our methods and their peers. Workers import these under earlier commits of the package too, so
at import they may use only its public interface."""
