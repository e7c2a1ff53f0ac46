"""Small files in each format, all written for these tests."""

import openpyxl

SOLOMON = """tiny

VEHICLE
NUMBER     CAPACITY
  2         30

CUSTOMER
CUST NO.  XCOORD.   YCOORD.    DEMAND   READY TIME  DUE DATE   SERVICE   TIME

    0      0     0      0      0    200     0
    1      1     1     10      5     50     3
    2      6     8     20     20     90     4
    3     -3     4     15      0    100     5
"""

VRPLIB = """NAME : tiny
COMMENT : made by: nobody
TYPE : CVRP
DIMENSION : 4
EDGE_WEIGHT_TYPE : EUC_2D
CAPACITY : 30
NODE_COORD_SECTION
1 0 0
2 1 1
3 6 8
4 -3 4
DEMAND_SECTION
1 0
2 10
3 20
4 15
DEPOT_SECTION
1
-1
EOF
"""

CORDEAU = """2 1 3 2
0 30
90 40
1 1 1 2 10 1 2 1 2
2 6 8 0 20 1 2 1 2
3 -3 4 0 15 1 2 1 2
4 0 0 0 0 0 0
5 10 10 0 0 0 0
"""

SPPCC = """NAME : tiny path problem
TYPE : SPPCC
DIMENSION : 3
EDGE_WEIGHT_TYPE : EXPLICIT
EDGE_WEIGHT_FORMAT : FULL_MATRIX
EDGE_WEIGHT_SECTION
0 4 5
6 0 7
8 9 0
NODE_WEIGHT_SECTION
2 -10 -20
CAPACITY : 9
DEMAND_SECTION
1 0
2 3
3 4
EOF
"""

TABLE = """id,kind,x,y,delivery,pickup,returns,open,close,service
Lager Süd,depot,0,0,,,,0,2000,
Café,stop,12.5,-3.25,1200,0,5,10,1500,2.5
7,stop,7.125,8,350.5,20,0,0,900,3
"""
FLEET = """id,capacity,count,fixed_cost,max_duration,depots,ends
van,3500,2,10.5,480,Lager Süd,start
bike,400,,,,,Last stop
"""
GRID = """,Lager Süd,Café,7
Lager Süd,0,1,2.5
Café,3,0,4
7,5,6,0
"""
SOLUTION = "Route #1: 1 2\nRoute #2: 3\nCost 30\n"


def write(folder, content, name="input.txt"):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def workbook(folder, **sheets):
    """Write a workbook whose sheets are lists of rows, or CSV text whose numbers become number cells."""
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        if isinstance(rows, str):
            rows = [[_typed(cell) for cell in line.split(",")] for line in rows.splitlines()]
        for row in rows:
            sheet.append(row)
    book.save(folder / "input.xlsx")
    return folder / "input.xlsx"


def _typed(cell):
    try:
        return float(cell)
    except ValueError:
        return cell or None
