<?xml version="1.0"?>
<scenario name="a participating function that takes a private call (TS 24.379 6.3.2.1.5)">
  {{/* §11.1.1.2.1.1 */}}
  <recv request="INVITE"><action>
      {{line (print "^INVITE " .Service " ")}}
      {{template "has-tags"}}
      {{template "asks-tags"}}
      {{field "P-Preferred-Service" "urn:urn-7:3gpp-service.ims.icsi.mcptt"}}
      {{field "Supported" "timer"}}
      {{field "Answer-Mode" .Mode}}
      {{body "<session-type>private<" "Content-Disposition: recipient-list" (print "<entry uri=\"" .Other "\"")}}
      {{body "a=key-mgmt:mikey [A-Za-z0-9+/]{100}"}}
      {{template "read-sdp"}}
      {{template "remember" "From"}}
  </action></recv>

  {{if eq .Mode "Manual"}}
  <send><![CDATA[
    SIP/2.0 180 Ringing
    {{template "echo"}}
    [last_To:];tag=sipp
    {{template "focus"}}
    Content-Length: 0
  ]]></send>
  {{end}}

  {{if .Cancels}}
  {{template "cancelled"}}
  {{else}}
  <send retrans="500"><![CDATA[
    SIP/2.0 200 OK
    {{template "echo"}}
    [last_To:];tag=sipp
    {{template "focus"}}
    Require: timer
    Session-Expires: 1800;refresher=uac
    {{template "answer" .}}
  ]]></send>
  <recv request="ACK"><action>{{line "^ACK sip:focus-1@"}}</action></recv>
  {{template "leave" .}}
  {{end}}
</scenario>
