"""Formulas as textbooks and papers write them, with the errors that are known for them."""

import json

import pytest
import sympy as sp

import formulagen as fg
from formulagen.symbolic.operators import letters

CROSS = "u_{i+1,j+1} - u_{i+1,j-1} - u_{i-1,j+1} + u_{i-1,j-1}"
EDGES = "u_{i+1,j} + u_{i-1,j} + u_{i,j+1} + u_{i,j-1}"
CORNERS = "u_{i+1,j+1} + u_{i+1,j-1} + u_{i-1,j+1} + u_{i-1,j-1}"
FAR = "u_{i+2,j} + u_{i-2,j} + u_{i,j+2} + u_{i,j-2}"
XX, YY = "u_{i+1,j} - 2u_{i,j} + u_{i-1,j}", "u_{i,j+1} - 2u_{i,j} + u_{i,j-1}"
LELE = (
    r"\alpha f'_{i-1} + f'_i + \alpha f'_{i+1} = b\frac{f_{i+2}-f_{i-2}}{4h}"
    r" + a\frac{f_{i+1}-f_{i-1}}{2h}"
)

# (operator, the leading terms of the error) -> ways to write that formula.
RIGHT = {
    ("xy", "xxxy/6 + xyyy/6"): [
        "(f(x+h,y+h) - f(x+h,y-h) - f(x-h,y+h) + f(x-h,y-h))/(4h^2)",
        rf"\frac{{\partial^2 u}}{{\partial x \partial y}} \approx \frac{{{CROSS}}}{{4h^2}}",
        rf"\left.\frac{{\partial^2 u}}{{\partial y\,\partial x}}\right|_{{i,j}} = ({CROSS})/4h^2",
        rf"4h^2 (u_{{xy}})_{{i,j}} = {CROSS} + O(h^4)",
        rf"\partial_x\partial_y u_{{ij}} = \frac{{1}}{{4h^2}}\left({CROSS}\right)",
        "∂²f/∂x∂y ≈ (f₁,₁ − f₁,₋₁ − f₋₁,₁ + f₋₁,₋₁)/(4h²)",
        "(u[i+1,j+1] - u[i+1,j-1] - u[i-1,j+1] + u[i-1,j-1])/(4*h**2)",
        "(u[i+1][j+1] - u[i+1][j-1] - u[i-1][j+1] + u[i-1][j-1])/(4*h*h)",
        "(u(i+1,j+1) - u(i+1,j-1) - u(i-1,j+1) + u(i-1,j-1))/(4*h^2)",
        "f_xy(a,b) = (f(a+h,b+h) - f(a+h,b-h) - f(a-h,b+h) + f(a-h,b-h))/(4h^2)",
        r"\frac{\partial^2 f}{\partial x_1 \partial x_2} = \frac{f(x_1+h,x_2+h) - f(x_1+h,x_2-h)"
        r" - f(x_1-h,x_2+h) + f(x_1-h,x_2-h)}{4h^2}",
        r"H_{ij} = \frac{f(\mathbf{x}+h\mathbf{e}_i+h\mathbf{e}_j) - f(\mathbf{x}+h\mathbf{e}_i-h"
        r"\mathbf{e}_j) - f(\mathbf{x}-h(\mathbf{e}_i-\mathbf{e}_j)) + f(x-he_i-he_j)}{4h^2}",
        r"\frac{\partial^2}{\partial x\partial y} u(x_i,y_j) = \frac{u(x_{i+1},y_{j+1})"
        r" - u(x_{i+1},y_{j-1}) - u(x_{i-1},y_{j+1}) + u(x_{i-1},y_{j-1})}{4h^2}",
        rf"u_{{xy}} = \frac{{{CROSS}}}{{4\Delta x\Delta y}}, \quad \Delta x = \Delta y = h",
    ],
    ("xy", "a**2*xxxy/6 + b**2*xyyy/6"): [
        rf"\left(\frac{{\partial^2 u}}{{\partial x \partial y}}\right)_{{i,j}} = \frac{{{CROSS}}}"
        r"{4\Delta x\,\Delta y} + O[(\Delta x)^2, (\Delta y)^2]",
        f"u_xy = ({CROSS})/(4*dx*dy)",
        f"({CROSS})/(4 h_x h_y)",
    ],
    ("xy", "xxxy/6 + a**2*xyyy/6"): [
        "f_{xy}(x,y) ≈ (f(x+h,y+k) - f(x+h,y-k) - f(x-h,y+k) + f(x-h,y-k))/(4hk)",
        f"u_xy = ({CROSS})/(4hk) + O(h^2 + k^2)",
    ],
    ("xy", "xxxy/6 + xxyy/4 + xyyy/6"): [
        "f_xy = -(f_{1,0} + f_{-1,0} + f_{0,1} + f_{0,-1} - 2f_{0,0} - f_{1,1} - f_{-1,-1})/(2h^2)",
    ],
    ("xy", "xxy/2 + xyy/2"): [
        r"[\nabla^2 f(x)]_{pq} = (f(x + h e_p + h e_q) - f(x + h e_p) - f(x + h e_q) + f(x))/h^2",
    ],
    ("xy", "xyyy/6 - xxxy/6"): [
        "Im[f(x + i h e_p + h e_q) - f(x + i h e_p - h e_q)]/(2h^2)",
        r"\frac{\partial^2 f}{\partial x_j \partial x_k} = \frac{\operatorname{Im}\left[f(x+ih"
        r"\hat{e}_j+h\hat{e}_k) - f(x+ih\hat{e}_j-h\hat{e}_k)\right]}{2h^2}, \quad j \neq k",
        "Im(f(x + i*h*e1 + h*e2) - f(x + i*h*e1 - h*e2))/(2*h**2)",
        "f_xy = Im(f(x+ih, y+h) - f(x+ih, y-h))/(2h^2)",
    ],
    ("xx+yy", "xxxx/12 + yyyy/12"): [
        f"({EDGES} - 4u_{{i,j}})/h^2",
        f"laplacian(u) = ({EDGES} - 4u_{{i,j}})/h^2",
        rf"\nabla^2 u \approx \frac{{{EDGES} - 4u_{{i,j}}}}{{h^2}} + \mathcal{{O}}(h^2)",
        rf"\Delta u_{{i,j}} = h^{{-2}}({EDGES} - 4u_{{i,j}})",
        rf"\nabla_5^2 u_{{ij}} = \frac{{{EDGES} - 4u_{{ij}}}}{{\Delta x^2}}",
        f"u_xx + u_yy = ({XX})/h^2 + ({YY})/h^2 - h^2/12 (u_xxxx + u_yyyy)",
        r"\nabla^2\phi = \frac{\phi(x+h,y) + \phi(x-h,y) + \phi(x,y+h) + \phi(x,y-h)"
        r" - 4\phi(x,y)}{h^2}",
        "∇²T = (T_{m+1,n} + T_{m-1,n} + T_{m,n+1} + T_{m,n-1} - 4T_{m,n})/Δx²",
        r"\nabla^2 u = (u_{i+1,j}^n + u_{i-1,j}^n + u_{i,j+1}^n + u_{i,j-1}^n - 4u_{i,j}^n)/h^2",
    ],
    ("xx+yy", "a**2*xxxx/12 + b**2*yyyy/12"): [
        r"\frac{\partial^2 u}{\partial x^2} + \frac{\partial^2 u}{\partial y^2} = "
        rf"\frac{{{XX}}}{{(\Delta x)^2}} + \frac{{{YY}}}{{\Delta y^2}} + O(\Delta x^2, \Delta y^2)",
        f"({XX})/dx**2 + ({YY})/dy**2",
        rf"\nabla^2 u = ({XX})/Δx^2 + ({YY})/Δy^2 - Δx^2/12 u_{{xxxx}}(ξ, y_j)"
        " - Δy^2/12 u_{yyyy}(x_i, η)",
    ],
    ("xx+yy", "xxxx/12 + xxyy/6 + yyyy/12"): [
        rf"\nabla^2 u = \frac{{4({EDGES}) + {CORNERS} - 20u_{{i,j}}}}{{6h^2}}"
        r" - \frac{h^2}{12}\nabla^4 u",
    ],
    ("xx+yy", "xxxx/12 + xxyy/2 + yyyy/12"): [f"∇²u = ({CORNERS} - 4u_{{i,j}})/(2h^2)"],
    ("xx+yy", "-xxxxxx/90 - yyyyyy/90"): [f"(16({EDGES}) - ({FAR}) - 60u_{{i,j}})/(12h^2)"],
    ("-xx-yy", "-xxxx/12 - yyyy/12"): [f"-Δu = (4u_{{i,j}} - ({EDGES}))/h^2"],
    ("xx+yy+zz", "xxxx/12 + yyyy/12 + zzzz/12"): [
        r"\nabla^2 u = (u_{i+1,j,k} + u_{i-1,j,k} + u_{i,j+1,k} + u_{i,j-1,k} + u_{i,j,k+1}"
        " + u_{i,j,k-1} - 6u_{i,j,k})/h^2",
    ],
    ("xxxx+2xxyy+yyyy", "(xxxxxx + xxxxyy + xxyyyy + yyyyyy)/6"): [
        f"{left}(20u_{{i,j}} - 8({EDGES}) + 2({CORNERS}) + {FAR})/h^4"
        for left in ["", r"\nabla^4 u = ", r"\Delta^2 u = ", "u_xxxx + 2u_xxyy + u_yyyy = "]
    ],
    ("y", "yyy/6"): [
        "u_y = (u[j+1][i] - u[j-1][i])/(2*dy)",
        r"\frac{\partial u}{\partial y} = \frac{u_{i,j+1} - u_{i,j-1}}{2\Delta y}",
    ],
    ("x", "xxx/24"): [
        "f'_{i+1/2} = (f_{i+1} - f_i)/h",
        r"f'_{i+\frac{1}{2}} = \frac{f_{i+1} - f_i}{h} - \frac{h^2}{24} f'''_{i+\frac12}",
        r"\left.\frac{\partial p}{\partial x}\right|_{i+1/2,j} = (p_{i+1,j} - p_{i,j})/\Delta x",
        "u_x = (u_{i+½} - u_{i-½})/Δx",
        "f'(x + h/2) = (f(x+h) - f(x))/h",
        r"\frac{df}{dx}\bigg|_{x=x_{i+1/2}} = \frac{f(x_{i+1}) - f(x_i)}{h}",
    ],
    ("x", "-3*xxxxx/640"): ["f'_{i+1/2} = (27(f_{i+1} - f_i) - (f_{i+2} - f_{i-1}))/(24 Δx)"],
    ("1", "-3*xxxx/128"): ["f_{i+1/2} = (9(f_i + f_{i+1}) - (f_{i-1} + f_{i+2}))/16"],
    ("1", "xx/8"): ["f(x + h/2) = (f(x) + f(x+h))/2 - h^2/8 f''(ξ)"],
    ("x", "-xxx/3"): [
        "f'_1 = (-3f_1 + 4f_2 - f_3)/(2h)",
        "u'_N = (3u_N - 4u_{N-1} + u_{N-2})/(2h)",
        r"\dot y_{n+1} = \frac{3y_{n+1} - 4y_n + y_{n-1}}{2\Delta t}",
        r"f'(x_0) = \frac{1}{2h}[-3f(x_0) + 4f(x_1) - f(x_2)] + \frac{h^2}{3}f^{(3)}(\xi_0)",
    ],
    # The compact schemes of Lele, J. Comput. Phys. 103, 1992.
    ("x", "-xxxxx/120"): [
        "1/4 f'_{i-1} + f'_i + 1/4 f'_{i+1} = 3/2 (f_{i+1} - f_{i-1})/(2h)",
        r"f'_{j-1} + 4f'_j + f'_{j+1} = \frac{3}{h}(f_{j+1} - f_{j-1}) + O(h^4), j = 1, \ldots, N",
    ],
    ("x", "xxxxxxx/1260"): [LELE + r", \quad \alpha = \frac13, \; a = \frac{14}{9}, b = 1/9"],
    ("x", "(3*alpha - 1)*xxxxx/30"): [LELE + r", a = \frac23(\alpha+2), b = \frac13(4\alpha-1)"],
    ("xx", "-xxxxxx/200"): [
        "(f''_{i-1} + 10f''_i + f''_{i+1})/12 = (f_{i+1} - 2f_i + f_{i-1})/h^2"
    ],
    ("x", "xxxx/12"): [r"f'_1 + 2f'_2 = \frac{1}{h}\left(-\frac52 f_1 + 2f_2 + \frac12 f_3\right)"],
    ("x", "-xxxx/12"): ["f'_N + 2f'_{N-1} = (5f_N - 4f_{N-1} - f_{N-2})/(2h)"],
    ("x", "-xxxxx/20"): ["f'_1 + 3f'_2 = (-17/6 f_1 + 3/2 f_2 + 3/2 f_3 - 1/6 f_4)/h"],
    ("xx", "-xxxxx/12"): ["f''_1 + 11f''_2 = (13f_1 - 27f_2 + 15f_3 - f_4)/h^2"],
    ("x", "-17*xxxxx/5280"): [
        "1/22 f'_{i-1} + f'_i + 1/22 f'_{i+1} = 12/11 (f_{i+1/2} - f_{i-1/2})/h"
    ],
    ("x", "h_1*h_2*xxx/6"): [
        "f'(x) = -h_2/(h_1(h_1+h_2)) f(x-h_1) + (h_2-h_1)/(h_1 h_2) f(x)"
        " + h_1/(h_2(h_1+h_2)) f(x+h_2)",
        r"f'_i = \frac{h_1^2 f_{i+1} - h_2^2 f_{i-1} + (h_2^2 - h_1^2) f_i}{h_1h_2(h_1+h_2)}"
        r" - \frac{h_1 h_2}{6} f'''(\xi)",
        r"f'_i = \frac{h_2^2 f_{i+1} - h_1^2 f_{i-1} + (h_1^2 - h_2^2) f_i}{h_1h_2(h_1+h_2)},"
        r" \quad h_1 = x_{i+1} - x_i, \quad h_2 = x_i - x_{i-1}",
    ],
    ("xx", "(h_2 - h_1)*xxx/3"): [
        "f''(x) = 2(h1 f(x+h2) - (h1+h2) f(x) + h2 f(x-h1))/(h1 h2 (h1+h2))",
    ],
    ("xx", "(b - a)*xxx/3"): [
        r"u''_i = \frac{2}{h_i + h_{i+1}}\left(\frac{u_{i+1}-u_i}{h_{i+1}}"
        r" - \frac{u_i-u_{i-1}}{h_i}\right)",
        r"u''_i = \frac{2}{h_{i-1} + h_i}\left(\frac{u_{i+1}-u_i}{h_i}"
        r" - \frac{u_i-u_{i-1}}{h_{i-1}}\right)",
        "u'' = 2((u_{i+1} - u_i)/h_+ - (u_i - u_{i-1})/h_-)/(h_+ + h_-)",
    ],
    ("x", "(b - a)*xx/2"): [r"f'_i = \frac{f_{i+1} - f_{i-1}}{x_{i+1} - x_{i-1}}"],
    ("x", "(theta - 1)*xx/2"): ["f'(x) = (f(x+θh) - f(x-h))/((1+θ)h)"],
    ("x", "r*xxx/6"): ["f'(x) = (f(x+rh) - r^2 f(x-h) - (1-r^2) f(x))/(r(1+r)h)"],
    ("x", "xxx/6"): [
        "f'(x) = (f(x+h)-f(x-h))/(2h) - h^2/3! f'''(x)",
        r"f'(x) = \frac{f(x+h)-f(x-h)}{2h}, E_{\text{trunc}}(h) = \frac{h^2}{6} f'''(x)",
        r"f'(x) = \frac{f(x+h)-f(x-h)}{2h}, \quad E(h) = -\frac{h^2}{6} f^{(3)}(c)",
        r"f'(x) = \frac{1}{2h}\sum_{k=-1}^{1} k f(x+kh)",
        r"f'(x) \approx D_0 f(x) = \frac{f(x+h)-f(x-h)}{2h} = f(x+h)/2h - f(x-h)/2h",
        r"\boxed{f'(x) = \frac{f(x+h)-f(x-h)}{2h} + {\mathcal O}(h^2)}",
        r"\frac{du}{dx}\big|_i = \frac{u_{i+1}-u_{i-1}}{2\Delta x} + O(\Delta x)^2",
        r"\frac{\partial u}{\partial x}\big\|_i^n = \frac{u_{i+1}^n-u_{i-1}^n}{2\Delta x}",
        r"\frac{\partial u}{\partial t} = \frac{u_i^{n+1}-u_i^{n-1}}{2\Delta t}",
        r"\dot y = \frac{y(t+h) - y(t-h)}{2h}",
        "f'(x) = (f(x+h) - f(x-h))/(2h) + R, where R = -h^2 f'''(μ)/6",
        r"f'(x) = (f(x+h) - f(x-h))/(2h) \quad \text{with error } O(h^2) \text{ as } h \to 0",
        "f'(0) = (f(h) - f(-h))/(2h)",
        r"f'(x) = (f(x+h)-f(x-h))/2h - h^2 f'''(\xi)/6, \quad \xi \in (x-h, x+h)",
    ],
    ("x", "-xxx/6"): [
        r"{\displaystyle f'(x)\approx {\frac {\Im f(x+ih)}{h}}}",
        r"f'(x) = Im f(x+ih)/h + E_{\text{trunc}}(h)",
        "f'_{CS} = Im f(x+ih)/h",
        r"f'_{\mathrm{CS}}(x) = Im f(x_i + ih)/h",
        r"\frac{\partial f_k}{\partial x_j} = \frac{\mathrm{Im} f_k(x + i h e_j)}{h}",
    ],
    ("xxxx", "xxxxxx/6"): [
        r"f^{(4)}(x) = \frac{1}{h^4}\sum_{k=0}^4 (-1)^k \binom{4}{k} f(x + (2-k)h)",
    ],
}


@pytest.mark.parametrize(("text", "known"), [(t, key) for key, ts in RIGHT.items() for t in ts])
def test_a_right_formula_has_its_known_error(text, known):
    verdict = fg.audit(text)
    assert (verdict.faults, str(verdict.operator)) == ((), known[0])
    leading = [term for term in verdict.error if term.power == verdict.accuracy]
    error = " + ".join(f"({c})*{letters(b)}" for _, b, c in leading)
    assert sp.simplify(sp.sympify(f"{error} - ({known[1]})")) == 0
    assert "the audit passed" in verdict.report(steps=True)
    assert json.loads(verdict.report("json"))["passed"]


WRONG = {
    f"u_xy = ({CROSS})/(2h^2)": "multiply it by 1/2",
    f"({CROSS})/h^2": "multiply it by 1/4",
    f"u_xy = ({CROSS})/(4h)": "it divides by h, and must divide by h^2",
    f"u_xy = -({CROSS})/(4h^2)": "wrong sign",
    f"u_xx = ({CROSS})/(4h^2)": "this is a formula for f_xy",
    f"u_xy = ({CROSS})/(4h^2) + O(h^4)": "claimed O(h^4), really O(h^2)",
    f"u_xy = ({CROSS})/(4 Δx Δy^2)": "wrong power of h",
    f"u_xy = ({CROSS.replace('+ u', '- u')})/(4h^2)": "(x - h, y - h) has -1/4",
    f"∇²u = ({EDGES} - 2u_{{i,j}})/h^2": "f(x, y) has -2, and should have -4",
    f"({EDGES} + 4u_{{i,j}})/h^2": "f(x, y) has 4, and should have -4",
    f"∇²u = ({EDGES})/h^2": "f(x, y) has 0, and should have -4",
    f"∇²u = (4({EDGES}) + {CORNERS} - 24u_{{i,j}})/(6h^2)": "has -24/6, and should have -20/6",
    f"∇²u = (4({EDGES}) + {CORNERS} - 20u_{{i,j}})/(6h^2) + O(h^4)": "really O(h^2)",
    f"∇²u = (4({EDGES}) + {CORNERS} - 20u_{{i,j}})/(4h^2)": "multiply it by 2/3",
    f"∇⁴u = (20u_{{i,j}} - 6({EDGES}) + 2({CORNERS}) + {FAR})/h^4": "has -6, and should have -8",
    f"∇²u = ({XX})/Δy^2 + ({YY})/Δx^2": "wrong derivative",
    f"∇²u = ({XX} + {YY})/h^2 - h^2/12 u_xxxx": "h^2 f_yyyy: claimed 0, really 1/12",
    "u_y = (u_{i,j+1} - u_{i,j-1})/(2Δx)": "wrong by a constant factor",
    "f'(x) = θ Im f(x+ih)/h": "multiply it by 1/theta",
    "u_t = (u_i^{n+1} - u_i^n)/Δx": "wrong by a constant factor",
    "f_xy = Re(f(x+ih, y+h) - f(x+ih, y-h))/(2h^2)": "wrong part",
    "f'_{i+1/2} = (f_{i+1} - f_i)/(2h)": "multiply it by 2",
    "f'_{i+1/2} = (f_{i+1} - f_{i-1})/(2h) + O(h^2)": "really O(h)",
    "f_{i+1/2} = (9(f_i + f_{i+1}) - (f_{i-1} + f_{i+2}))/8": "multiply it by 1/2",
    "1/4 f'_{i-1} + f'_i + 1/4 f'_{i+1} = 3/2 (f_{i+1} - f_{i-1})/h": "multiply it by 1/2",
    "1/3 f'_{i-1} + f'_i + 1/4 f'_{i+1} = 3 (f_{i+1} - f_{i-1})/4h": "h) has 1/3",
    LELE + ", α = 1/4, a = 14/9, b = 1/9": "f'(x + h) has 1/4, and should have 1/3",
    "f'_1 + 2f'_2 = (-5f_1 + 4f_2 - f_3)/(2h)": "f(x + 3h) has -1/2, and should have 1/2",
    "f'(x) = (f(x+h_2) - f(x-h_1))/(h_1+h_2) + O(h_1 h_2)": "claimed O(h^2), really O(h)",
    "f''(x) = (h_1 f(x+h_2) - (h_1+h_2) f(x) + h_2 f(x-h_1))/(h_1 h_2 (h_1+h_2))": "it by 2",
    "f'(x) = (f(x+h)-f(x-h))/(2h), E = h^2/3 f'''(ξ)": "wrong error constant",
    "f'(x) = (f(x+h)-f(x-h))/(2h) - h^2/4! f'''(x)": "claimed 1/24, really 1/6",
}


@pytest.mark.parametrize(("text", "finding"), WRONG.items())
def test_a_planted_fault_is_named(text, finding):
    verdict = fg.audit(text)
    messages = [fault["message"] for fault in json.loads(verdict.report("json"))["faults"]]
    assert any(finding in message for message in messages), messages
    assert "the audit failed" in verdict.report(steps=True)
    assert text.startswith("u_xx") or fg.audit(verdict.best).passed  # corners cannot give u_xx


REFUSED = {
    "Im f(x + ih + jh)/h^2": "Bicomplex",
    "f(x + 2ih + 2jh)/h^2": "Bicomplex",
    "Im f(x + ih, y + jh)/h^2": "Bicomplex",
    "Im_{12} f(x + h i_1 + h i_2)/h^2": "multicomplex",
    "f(x + h ε_1 + h ε_2)/h^2": "Dual numbers",
    "(u_{i+1} - u_{i-1})/(2 i h)": "i is a grid index",
    f"({XX})/(j^2 h^2)": "j is a grid index",
    "(u_{i+1} - u_{j-1})/(2h)": "counts from j",
    "(u_{i+1,j} - u_{j,i})/h": "counts from",
    "(f_2 - f_N)/(2h)": "counts from N",
    "(u_{i+1,j} - u_i)/h": "another number of arguments",
    "(f(x+h, y) - f(y, x))/h": "multiple of h",
    "f_y = (f(x+h) - f(x))/h": "y is not a variable",
    "f' = (f(x+h, y) - f(x, y))/h": "as in u_x",
    "∇f = (f(x+h, y) - f(x, y))/h": "gradient",
    "(f(x + h e_p) - f(x + h))/h": "unit vector",
    "(f(x_1, ..., x_j + h, ..., x_n) - f(x))/h": "dots",
    r"f'(x) = \sum_{k=-N}^{N} c_k f(x+kh)/h": "A sum is supported only",
    r"f'(x) = \pm(f(x \pm h) - f(x))/h": "±",
    r"\frac{1}{h^2}\begin{bmatrix}0&1&0\\1&-4&1\\0&1&0\end{bmatrix}": "matrix",
    r"f'(x) = \frac{1}{2\pi i}\oint f(z)/z^2 dz": "Integrals",
    r"f''_i = \delta^2 f_i/h^2": "Difference operators",
    r"f'_i = \Delta f_i/h": "Difference operators",
    "f'(x) = (f(x+h) - f(x))/h = (f(x) - f(x-h))/h": "three different sides",
    "(u_i^{n+1} - u_i^n)/Δt = (u_{i+1}^n - 2u_i^n + u_{i-1}^n)/Δx^2": "differential equation",
    f"u_xx + u_y = ({XX})/h^2": "different orders",
    "f'_i + h (f''_{i+1} - f''_{i-1})/8 = (f_{i+1} - f_{i-1})/2h": "combined compact",
    "f'_{i+1} - f'_i = (f_{i+1} - f_i)/h": "add up to zero",
    "(u_E - u_W)/(2h)": "subscript",
    "f'_i = (f_{i+1} - f_{i-1})/(h_a + h_b)": "Which intervals",
    r"\frac{\partial^3 u}{\partial x \partial y} = u_{i,j}/h": "orders above and below",
    r"\hat f_{i+1/2} = (f_i + f_{i+1})/2": "Hats",
    "(f_i(x+h) - f_j(x))/h": "another component",
    "f[x_0, x_1]/h": "Divided differences",
    "u'' = (a_{i+1/2}(u_{i+1} - u_i) - a_{i-1/2}(u_i - u_{i-1}))/h^2": "varies along the grid",
    "f^{(n)}(x) = f(x+h)/h^n": "order as a number",
    LELE: "Unknown name",
}


@pytest.mark.parametrize(("text", "name"), REFUSED.items())
def test_other_notation_is_refused_by_name(text, name):
    with pytest.raises(fg.FormulagenError, match=name):
        fg.audit(text)


@pytest.mark.parametrize(
    ("bound", "culprit"),
    [
        ("O(Δx^2, Δy^4)", None),
        ("O(Δx, Δy)^2", None),
        ("O(Δx^4) + O(Δy^2)", (4, 0)),
        ("O(Δx^2 + Δy^6)", (0, 6)),
    ],
)
def test_each_step_is_held_to_its_own_power(bound, culprit):
    second_order = "(u_{i+1,j} - 2u_{i,j} + u_{i-1,j})/Δx^2"
    fourth_order = "(-u_{i,j+2} + 16u_{i,j+1} - 30u_{i,j} + 16u_{i,j-1} - u_{i,j-2})/(12Δy^2)"
    faults = fg.audit(f"∇²u = {second_order} + {fourth_order} + {bound}").faults
    assert [fault.where.derivative for fault in faults] == ([culprit] if culprit else [])


def test_a_derivative_without_a_time_level_is_at_the_current_one():
    formula = r"\frac{du}{dx}\big|_i = \frac{u_{i+1}^n - u_i^n}{\Delta x}"
    assert fg.audit(formula).error == fg.audit("(f(x+h) - f(x))/h").error
