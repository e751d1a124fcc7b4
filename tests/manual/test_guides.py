import os
import select

from manual.guides import follow

GUIDE = """
```yaml title="plan.yaml"
note: it's $5
```

```sh
export NAME=plan.yaml
```

<!-- not run: it fails -->
```sh
false
```

```python
import os
text = open(os.environ["NAME"]).read()
```

```python
print(text.upper())
```
"""


def test_blocks_share_their_files_variables_and_names():
    followed = follow(GUIDE)
    assert followed.worked and "NOTE: IT'S $5" in followed.output


def test_a_failure_in_any_block_fails_the_guide():
    assert not follow(GUIDE.replace("<!-- not run: it fails -->", "")).worked
    assert not follow(GUIDE.replace("text.upper()", "missing")).worked
    assert not follow("A page with no code.").worked


def test_servers_get_free_ports_and_are_stopped(tmp_path):
    os.mkfifo(pipe := tmp_path / "held")
    reading = os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)
    followed = follow(f"```sh\nexec 3>{pipe}\nsleep 600 &\necho 127.0.0.1:4200\n```")
    assert followed.worked and ":4200" not in followed.output
    assert select.select([reading], [], [], 60)[0], "the process still holds the pipe"
    os.close(reading)
