from typing import final

@final
class DemandCurve: ...
