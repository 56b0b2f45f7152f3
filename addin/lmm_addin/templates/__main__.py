from lmm_addin.atomic import write_whole
from lmm_addin.templates.catalogue import TEMPLATES, template_path
from lmm_addin.templates.workbooks import build

for name in TEMPLATES:
    write_whole(template_path(name), build(name))
    print(f"Wrote {template_path(name)}")
