"""A real browser, and the commands that it looks at."""

import re
import shutil

from playwright.sync_api import sync_playwright

from support import start


def address_of(process):
    """That which a command with --web announces."""
    for line in process.stderr:
        if found := re.search(r"http://\S+", line):
            return found[0]
    raise AssertionError(process.communicate())


class Browser:
    def __init__(self):
        self._driver, self._processes, self.errors, self.requests = sync_playwright().start(), [], [], []
        self._chromium = self._driver.chromium.launch(
            executable_path=shutil.which("chromium"), args=["--enable-unsafe-swiftshader"]
        )

    def open(self, url, width=900, height=860):
        page = self._chromium.new_page(viewport={"width": width, "height": height})
        page.set_default_timeout(60_000)
        page.on("pageerror", lambda error: self.errors.append(str(error)))
        page.on("console", lambda message: message.type == "error" and self.errors.append(message.text))
        page.on("request", lambda request: self.requests.append(request.url))
        page.on("websocket", lambda socket: self.requests.append(socket.url))
        page.goto(url)
        return page

    def launch(self, *arguments, **size):
        """`psmlab ARGUMENTS --web`: its process, and its page."""
        self._processes.append(start(*arguments, "--web", "--listen", 0))
        return self._processes[-1], self.open(address_of(self._processes[-1]), **size)

    def close(self):
        self._chromium.close()
        self._driver.stop()
        for process in self._processes:
            process.kill()
            process.communicate()
